"""Every tolerance that decides a verdict."""

# A plan is called optimal when no other can be better by more than this share. Optima are flat, and the bounds are
# good to about 1e-9, so this is well above the noise and well below any difference that matters in a laboratory.
OPTIMAL_GAP = 1e-5

# Freely placed inspections: the criterion is so flat in the times that closing the last per cent has no practical use.
FREE_SPACING_GAP = 0.02

# A bound this far above an allowed plan is false, not rounded.
CONTRADICTION = 1e-6

# Money is a sum of a few products, so only rounding may exceed the budget.
BUDGET = 1e-9

# All other limits, relative to their size: what a nonlinear solver delivers on an active constraint.
FEASIBILITY = 1e-8

# A target counts as estimable when its gradient lies this close to the range of the information matrix.
ESTIMABLE = 1e-6

# An eigenvalue of the whitened information below this share of its diagonal is rounding noise.
SINGULAR = 1e-11

# Whitening divides by no eigenvalue below this floor, so that a null direction's noise is not blown up to order one.
WHITENING_FLOOR = 1e-9

# Whitened vectors resolve eigenvalues of the unit-diagonal information far below 1e-16. Smaller ones count as 0.
NULL_EIGENVALUE = 1e-14

# Added to the diagonal, relatively, so that a singular matrix can be factored. It only ever lowers a bound.
RIDGE = 1e-13

# On the meat of a sandwich a ridge raises the criterion, so there it is no more than rounding.
MEAT_RIDGE = 2e-16

# The meat adds the noise to the scatter of the paths. Beyond this ratio over a whole plan, the noise is lost.
LARGEST_SIGNAL = 1e14

# Support points closer than this share of each stress range are one point, and smaller shares are dropped.
SAME_POINT = 1e-4
NEGLIGIBLE_SHARE = 1e-6
