"""The files of Stata, SPSS and SAS, and the display formats that mark their `dates`."""
