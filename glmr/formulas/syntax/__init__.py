"""R text, its syntax tree, and the algebra of terms."""
