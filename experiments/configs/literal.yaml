# The paper's own method: the same as --recipe literal.
recipe: literal
