"""What we add to the paper. `make ladder` measures what each is worth."""
