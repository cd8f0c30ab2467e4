"""Every tuning constant of the Newton solver, with its reason.

None has units. "The loss" is `Scales.loss`, and a "gap" is how far an objective lies above the
optimum. After changing one, run benchmarks/stress.py and benchmarks/speed.py.
"""

# ---- Limits
MAX_ITER = 1000  # the hardest problems of the stress run take about 300 steps
MAX_JOINT_OUTPUTS = 100  # the max loss has two pieces an output, and a row may need them all
MAX_COVARIANCE_DIMENSION = 100  # Λ then has 5,050 unknowns, as many as the widest model

# ---- Sizes that count as zero or infinite
TINY = 1e-100  # keeps a divisor positive
LEAST_DIFFERENCE = 1e-13  # keeps 1 - x positive where rounding has made x equal to 1
NEGLIGIBLE_MOVE = 1e-30  # η of a pair at rest, over ρ
# `tol` is relative to the risk, but not to less than the largest of these three.
NEGLIGIBLE_RISK = 1e-5  # over the loss; a risk of zero has no relative error
ROUNDED_RISK = 1e-9  # over ‖a‖ times a radius; the scores have no digits below this
NOISELESS_RISK = 1e-3  # over a pilot's noise unit; such residuals are an exact fit's rounding
EXACT_FIT = 1e-3  # a mean loss under this share of ρ‖a‖ leaves the model nothing to learn
IDLE_SIGMA = 1e8  # over the farthest reach; a larger σ changes no digit of the risk
TIED_RADII = 1e-6  # squared radii that differ by less than this share may be equal but for rounding
DESIGN_RIDGE = 1e-11  # makes the second moment of collinear columns invertible

# ---- The loop
SMALL_PAIRS = 5  # for each single; on fewer, pooling costs more than it saves
SMALL_ROWS = 100  # and so many more rows are solved whole, as few rows foretell their pieces badly
CUSHION = 1 / 8  # the share of `tol` that is spent on λ₂; see Dual.safe_point
INTERIOR_TOL = 1 / 2  # the share of `tol` for the interior-point method
POOLING_TOL = 1 / 8  # and that for what the working set leaves out
COLD_GAP = 5  # over the start's cost; the method is surest when it comes from above the optimum
LEAST_ROOM = 1e-3  # 1 - (σ_min/σ)² is taken as this where transport is needed to meet σ
WARM_CURVATURE = 2  # a warm start's gap, over the square of the objective's relative change,
WARM_GAP = 3e-5, 0.01  # and its range; the top covers a step along a usual grid of parameters
NEAR_GAP = 1e-3  # over the loss; smoothing would not improve a start that is nearer
SMOOTHED_GAP = 5  # over the smoothing's own gap, as the barrier must hide its bias
LOOSENING = 0.05  # the share of a start's gap that takes each of Λ and λ₂ off its boundary
MISS_GAP = 30  # over what the working set missed; less tends to block the first steps
CLOSE_MISS = 3e-3  # over the risk; a point that misses by less is the best guide to the optimum
MISS_SHARE = 0.1  # a run that got stuck is refined only if the miss is this much of its error
DRIFT_ERROR = 1e-3  # a run that came this close and then got stuck has likely drifted into rounding
RETREAT = 10  # each setback without progress multiplies the next start's gap by this,
MAX_SETBACKS = 6  # until that has led back to a cold start in vain
PATIENCE = 3.33  # blocked steps that a run may take for each setback before it
RETREAT_PROGRESS = 0.1  # the share of the open gap whose closing counts as progress

# ---- The interior-point method
TRANSPORT_WEIGHT = 0.3  # of a product my against qz; full weight moves far more mass than ρ allows
CONE_WEIGHT = 0.3  # of Λ's or λ₂'s product, against one product in every row
BOUND_MASS = 0.1  # a binding bound's at the start, over the most that it could be
BOUND_REACH = 1  # over the start's cost; a bound's barrier pushes no score farther than this
CENTRING_STEPS = 2  # a start need only be roughly central
ROW_REACH = 0.93  # how far a step may go towards the boundary of a mass, a slack or a cone's dual,
CONE_REACH = 0.85  # and towards that of Λ and λ₂, in which f is far from linear
CLIPPED_ROWS = 0.03  # this share may go past that in one step,
OVERSHOOT = 2  # but only so many times as far, since what is clipped becomes a residual
VANISHING = 0.5  # a trial step takes about all of a Λ that is bound for zero, and little of another
SLOWEST_FALL = 0.8  # of the gap that a step aims at; one that only centres would get nowhere
GAP_OVER_INFEASIBILITY = 0.3  # products that fall faster would trap the iterate at the boundary
LAST_GAP = 0.1  # over the tolerance; a smaller one only costs digits
WIDENING = 1e-4  # multipliers that are free to grow stop at about the start's cost over this,
FIRM_WIDENING = 0.1  # or over this, where the optimal ones are taken to be moderate,
ALPHA_WIDENING = 0.03  # and α at its natural size over this; 0.1 can drive α off where σ is loose
RESIDUAL_GROWTH = 3  # a step may multiply the residuals by this much; else it is shortened
BACKTRACK, STEP_TRIALS = 0.4, 6  # by this factor; the last trial stands, and counts as blocked
BLOCKED_LENGTH, BLOCKED_STEPS = 0.1, 2  # after so many steps so short, a new start is quicker
BLOCKED_MEMORY = 0.7  # a long step leaves this share of that count, as the two can take turns
IDLE_FALL, IDLE_STEPS = 0.8, 30  # a run ends if nothing falls by this factor in so many steps
DISTANCE_LEFT = 0.02  # over the risk, the model and α; a residual counts in the error times this
ROUNDING_ERROR = 1e-13  # relative to the objective's terms; a tolerance under it is out of reach

# ---- Newton systems
DAMPING = 1e-12  # keeps a step finite where there is no curvature
COLLINEAR_DAMPING = 1e-3  # over that; along collinear columns it must outweigh rounding
DRIFT_HOLD = 100  # few runs have more steps, so the barrier alone hardly doubles a far model
DIAGONAL_DAMPING = 1e-14  # hides the rounding in a curvature matrix, which would pass for a slope
CHOLESKY_SHIFTS = 1e-15, 1e-13, 1e-11, 1e-8, 1e-4  # tried in turn, on a unit diagonal
ACCURATE_PIVOT = 1e8  # over the shift, as a pivot can far overstate an eigenvalue
CG_STEPS, CG_TOL = 8, 1e-6  # each lost direction takes one step, and few are lost
ROOT_TOL = 1e-12  # of the move's length in the covariance class; f has the square of this error

# ---- Smoothing
FIRST_GAP = 0.03  # over the loss; about what the first widths cost
FIRST_RAMP = 0.55  # over the loss; so wide that a Newton step sees most rows
FIRST_WIDTH_POWER = 0.75  # μ starts at the loss over Jᵖᵒʷᵉʳ, as many pieces lie closer together
FIRST_MOMENT = 0.2  # of the cold start's Λ; Newton steps raise Λ more safely than they lower it
FIRST_AXES_POWER = 1 / 3  # a matrix starts Dᵖᵒʷᵉʳ times as high, as its guess is spread over D axes
EXACT_MOMENT = 1e-4  # of the cold start's Λ, in an exact fit, where it only keeps far rows out
EXACT_WIDTH, EXACT_GAP = 0.1, 0.01  # over the loss; its tied rows then start well clear of α
FAR = 20  # a row is far, and its ramp grows, beyond this many typical squared radii
BARRIER = 0.3  # its weight, over the gap
KNEE = 10  # over the cold start's multiplier; the barrier must not push one up for ever
FIRST_FRICTION = 1 / 4  # at most, in cost against λ₂ρ; the start takes twice that share off λ₂
FRICTION = 0.02  # the share of the gap that it may cost; more misleads the working set on who moves
SHARP = 1e-4  # times that share at the end; some must stay, as a sample may lack the longest move
WIDTH_COST = 1 / 3  # an undecided row adds 1/12 of its width, and each kind may cost 1/4 of the gap
STAGE_FALL = 0.03  # the least factor on a gap; the last optimum must stay within Newton's reach
STAGE_AIM = 0.3  # over the last gap, so that a stage which costs more than foreseen still ends it
TIED = 0.5  # if this share more stay undecided than a narrower width explains, they tie exactly
GAP_IN_ROWS = 200  # the last gap is at most so many rows' share of the risk,
UNDECIDED_PER_SINGLE = 2, 1  # and leaves at most so many rows split, and partly kept
WIDEST_LAST_GAP = 0.007  # over the risk; a wider one leaves a model of many scores too far off
FEW_UNDECIDED = 20  # a width that holds no more rows stays, or the Hessian would lose it
SETTLED = 0.7  # a stage ends at a Newton decrement of this many gaps
SETTLED_NEAR = 0.1  # or of this many from a near model, or it would end before the multipliers move
SHORT_STEP = 0.2  # a stage's last step that changes no multiplier by more is not worth a pass
SMOOTH_REACH = 0.9  # how far a step may go towards the boundary of Λ and λ₂
FIRST_RADIUS = 5  # of the trust region, over the loss
RADIUS_CHANGE = 0.2, 4  # its least factor after a short step, and its factor after a full one
SECANT_DECAY = 0.5  # how fast the curvature that an overshoot has shown is forgotten
LINE_SEARCH_TRIALS = 12  # each takes a pass, and nearly always the first or second succeeds
ARMIJO = 0.1  # the usual share of its first slope by which a step must fall
BRACKET = 0.02, 0.95  # the range of the factor by which a trial step is shortened
SMOOTHING_STEPS = 40  # where it crawls, a cold start or the interior-point method does better
SAMPLE_PER_UNKNOWN = 40  # rows in the Hessian's sample, for an error of about 1/√40
WIDE_SAMPLE, WIDE_SAMPLE_PER_UNKNOWN = 2000, 8  # but no more, as the Hessian then costs the most
SAMPLE_PER_ROOT_ROW = 10  # on a long table a better Hessian costs less than the passes it saves
MOVING_SAMPLE = 0.3  # times as many of the rows that only move, whose curvatures are alike
SPARSE_SAMPLE = 5  # times as many of sparse rows, as each touches few unknowns
SUBSAMPLE_STRIDE = 10  # a tenth of the rows makes a start that two or three passes can finish
SUBSAMPLE_PAIRS = 5000  # a smaller subsample costs as much, in overheads,
SUBSAMPLE_PER_UNKNOWN = 15  # and one with fewer rows overfits
START_ROWS = 2000  # a problem's own start rests on so many rows, and beats a smaller subsample's
SUBSAMPLE_ROOM = 1.001  # over the σ that it meets at rest, so that its set is not empty
SUBSAMPLE_GAP = 0.15  # over its sampling error; from a sharper stage, steps on all rows crawl

# ---- The working set
SINGLES_PER_UNKNOWN = 4.5  # about one row an unknown lies on a kink, and several lie close
SINGLES_PER_ROOT_ROW = 2.5  # the smoothing's error in rows grows as √n
SINGLES_PER_GROUP = 10  # at least; no pool spans two groups, so pooling short ones saves little
SMOOTH_PIECES = 30  # of more, every row is near a kink, and a pool of them is seldom right,
FEW_POOLED = 2  # so up to this many singles of such rows are not pooled at all
COLUMNS_PER_PAIR, MOST_PAIRS = 100, 6  # a wide pool gets more pairs, as its Gram matrix costs more
SINGLES_ON_ALPHA = 0.4  # their share that is chosen for being nearly dropped or kept
PAIRS_PER_SINGLE = 2  # pairs beyond each pool's best; and one a pool at least, as pools may tie
MOMENT_CLEARANCE = 2  # Λ is taken to be uncertain by this share for each unit of the model's error
SHORT_TABLE = 12  # singles; on fewer rows the smoothed model is too rough for bins of moving rows,
FEW_MOVING = 3  # so up to this many singles of those stay single; more cost more than a second run
EVEN_BINS = 10  # about so many bins of tension at least have one width
MANY_TIES = 3, 0.1  # ties are pooled by direction if over this many singles and this share of rows
RADIUS_BINS = 30  # each spans a factor of 2; rows beyond can hold no mass that matters

# ---- The worst case and the least σ
WORST_CASE_TOL, WORST_CASE_ERROR = 1e-7, 1e-5  # masses converge more slowly than the risk
NEGLIGIBLE_ATOM = 1e-6  # its share of a row, times what it adds to the budgets' use
LEAST_SIGMA_TOL = 2e-8  # of σ⁴; well under the room that any fit needs

# ---- Wide tables
WIDE = 1.5  # columns for each row, from which the rows' span is worth finding
FEW_COLUMNS = 60  # but up to so many, a step costs next to nothing
NULL_DIRECTION = 1e-10  # a singular value of rows of length 1; under it is rounding
COLUMN_TOL = 1e-4  # a column at zero enters if its slope exceeds its penalty by this share

# ---- Memory
CHUNK_PAIRS, CHUNK_ROWS = 2**16, 2**13  # a few arrays of these sizes fit in a processor's cache
SHORT_GROUP = 500  # rows; a group with fewer is mostly overhead as a chunk of its own
SHORT_RUN = 6  # pairs of one piece; NumPy's cost for each run outweighs what shorter ones save
SPARSE_CHUNKS = 16  # times as large, as each sparse product has a high fixed cost
HESSIAN_CELLS = 2**19  # in the pairs' columns at one time, unless the Hessian itself has more
DENSE_MOVES = 0.3  # if more of the pairs move, picking them out costs more than it saves
