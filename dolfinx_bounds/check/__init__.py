"""The checker: the only place where a finite element bound is made. It imports no solver."""
