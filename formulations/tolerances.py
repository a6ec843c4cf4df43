"""The tolerances of the verdict on a plan. Those of the solvers are in `solvers.tolerance`."""

# A plan is called optimal when no other can be better by more than this share. Optima are flat, and the bounds are
# good to about 1e-9, so this is well above the noise and well below any difference that matters in a laboratory.
OPTIMAL_GAP = 1e-5

# No smaller gap is sought, since the bounds are no better.
LEAST_GAP = 1e-9

# Freely placed inspections: the criterion is so flat in the times that closing the last per cent has no practical use.
FREE_SPACING_GAP = 0.02

# A bound this far above an allowed plan is false, not rounded.
CONTRADICTION = 1e-6

# A value from plain arithmetic is moved by this share before it serves as a bound: some thousands of roundings.
BOUND_ROUNDING = 1e-12

# Money is a sum of a few products, so only rounding may exceed the budget.
BUDGET = 1e-9

# A price of 0 may come out below it by this share of its terms, or of the dearest price seen.
PRICE_ROUNDING = 1e-12

# All other limits, relative to their size: what a nonlinear solver delivers on an active constraint.
FEASIBILITY = 1e-8

# The equivalence theorem covers stresses this far outside a region, on its inequality's scale. A support point may be
# outside by a tenth of it.
ON_BOUNDARY = 1e-9

# The formula for `design.failed` is exact to half this share of a duration. The search allows all of it, so that a plan
# on the limit is kept.
FAILURE_BOUNDARY = 1e-10

# A formula that a theorem states is wrong if it is off by this share of the criterion, beyond all rounding.
MISMATCH = 1e-9

# Typed shares and intervals may disagree with their total by this much.
TYPED = 1e-3

# Allowed times that are closer than this share of themselves are refused, since limits must tell them apart.
SAME_TIME = 1e-6

# The limits on the groups' shares may miss a sum of 1 by this much, as ten times 0.1 does.
SHARES_ROUNDING = 1e-12

# Shares that add up to this little below a whole number of units make that number.
WHOLE_UNITS = 1e-6

# A target whose gradient is smaller does not depend on the parameters: its variance would underflow.
LEAST_GRADIENT = 1e-150

# A target counts as estimable when its gradient lies this close to the range of the information matrix.
ESTIMABLE = 1e-6

# And this close where a plan over all stresses is whitened. There a miss is about its share of the stresses' range.
ESTIMABLE_WHITENED = 1e-4

# An entry of a gradient below this share of the whole may be the rounding of a quadrature or of a null vector.
GRADIENT_ROUNDING = 1e-10

# An eigenvalue of the whitened information below this share of its diagonal is rounding noise.
SINGULAR = 1e-11

# Whitening divides by no eigenvalue below this floor, so that a null direction's noise is not blown up to order one.
WHITENING_FLOOR = 1e-9

# Smaller eigenvalues of the unit-diagonal information count as 0. Its root is then 1e-11, which is what rounding can
# leave in the differences of a clock over 100,000 inspections.
NULL_EIGENVALUE = 1e-22

# A parameter that moves the readings by this share of what it would at other stresses does so only through rounding,
# or because a solver has stopped just short of a level. A target may depend on it by ten times as much.
FAINT = 1e-9

# With a smaller eigenvalue under a typical plan, the rounding of the model's formulas reaches 1e-8 of a criterion.
LEAST_EIGENVALUE = 1e-16

# A plan is nearly singular if it gives a parameter this many times the standard error that the same units would give
# if they were spread over all stresses. That takes a group with under a thousandth of the units, or two all but alike.
NEARLY_SINGULAR = 30.0

# Added to the diagonal, relatively, so that a singular matrix can be factored. It only ever lowers a bound.
RIDGE = 1e-13

# The same in a Pyomo model, under a formula that has no value at a singular matrix. The information is whitened there.
MODEL_RIDGE = 1e-10

# The products of a dual and a matrix cancel where either is nearly singular. A gain is raised by this share of them.
CANCELLATION = 1e-14

# On the meat of a sandwich a ridge raises the criterion, so there it is no more than rounding.
MEAT_RIDGE = 2e-16

# The error of an entry of the meat, with that ridge and the factorisation: a handful of roundings.
MEAT_ROUNDING = 1e-15

# The meat adds the noise to the scatter of the paths. Beyond this ratio over a whole plan, the noise is lost.
LARGEST_SIGNAL = 1e14

# Support points closer than this share of each stress range are one point, and smaller shares are dropped.
SAME_POINT = 1e-4
NEGLIGIBLE_SHARE = 1e-6

# A group with less of the units than this is dropped too, if the plan is as good without it.
SMALL_SHARE = 1e-4

# Plans this close in value are told apart by what they estimate and by their number of groups.
AS_GOOD = 5e-7

# More than the table of a standard life misses of an entry of its information, by its error or in its far tails.
UNTABULATED = 1e-6
