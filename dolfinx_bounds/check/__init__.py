"""The checker: the only place where a finite element bound is made. It imports no solver.

Read ``bracket`` first, then ``witness`` and ``terms``. Each other module turns one kind of quantity or data
into that theorem.
"""
