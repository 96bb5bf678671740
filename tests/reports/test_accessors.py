from support.inference_cases import cases, check


@cases("reports", "residuals")
def test_against_r(case):
    check(case)
