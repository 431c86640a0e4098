"""Any size law, by scale functions: constant coefficients in each region, and jumps one way.

levy.py           the Laplace exponent, its root Phi, and the names W and Z
convolutions.py   functions built from them, each with its transform
overshoots.py     what claims past the lower end pay
interest.py       a drift that rises with u, by Laplace's integral
solve.py          one problem, region by region, and its constants
means.py          a quantity from its chain of problems
closed_forms.py   W where it closes further
quantity.py       W and Z as quantities
parisian.py       a fixed delay, which has no problem
"""
