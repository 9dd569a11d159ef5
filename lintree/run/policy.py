"""The constants by which a run decides what to try, each with its reason."""

# --- Searches for an exact fit of all rows

#: With fewer steps than this, they are better spent on a fit that can be validated.
STEPS_FOR_A_SEARCH = 200
#: One decline for each search: the first is quick, and slower ones get nearer to the threshold.
SEARCH_DECLINES = 1.2, 1.07, 1.07, 1.05, 1.03
#: Gamma falls by about this factor before a search is decided.
SEARCH_SPAN = 1e6
#: Further searches may together be predicted to take this long on the reference machine.
SEARCH_SECONDS = 12.0
#: Below this held-out error the rows are plainly enough, and other starts or units gain nothing.
WELL_DETERMINED = 0.04

# --- Validated descents

#: Momentum lets a validated descent follow its path at this decline.
VALIDATED_DECLINE = 1.5
#: A warm start may remember the held-out rows, so gamma waits until it has forgotten them.
WARM_STEPS = 4
#: A start with this relative error tells nothing, and its squares may overflow.
ABSURD = 1e30

# --- Units

#: From this contrast between neighbouring slices on, about five times in spread or three spreads in
#: level, they are taken to have units of their own until a trial shows otherwise.
OWN_UNITS = 1.0
#: Variables whose sizes differ by this factor are scaled first, or an exact fit would miss the
#: small ones.
DROWNED = 1e3

# --- Outliers, and what is undetermined

#: Large outliers hide smaller ones, so the rows are screened up to so many times: again if the
#: squares of those found come to this share of all others'.
SCREENINGS, MASKING = 3, 0.1
#: An error is like those found before from this share of the size of their smaller ones on, if
#: there were so many.
ALIKE, MANY_ERRORS = 0.7, 10
#: From this share of its entries on, an array is screened by IRLS with windows, without a refit.
DENSE_ENOUGH = 0.2
#: Leaving outliers out may raise the error on the other rows by this factor, which is chance.
HARMLESS = 1.5
#: A spike has a direction of its own in each mode, so the product of its slices' leverages is 1.
SPIKY = 0.5
#: A fit with a held-out error below this has either missed a gross error or made a spike of it.
SHARP = 1e-3
#: A fit is cut to this share of what the effects leave, which lays bare the spikes that it holds.
COARSE = 0.2
#: Beyond so many rows, only an exact fit is probed.
MOST_PROBED = 300_000
#: If more than this share of the gaps is undetermined, the fills are no success.
MOSTLY = 0.5
#: A fit explains the rows if it has less than this share of a constant's error. One that does not
#: convicts only of errors so many times the fence, unless the rows are samples.
EXPLAINS, FLAGRANT = 0.5, 5.0

# --- Candidates on arrays

#: No product of a trial on the gaps may take more multiplications than this.
TRIAL_WORK = 3e9

# --- The finish

#: A post-iteration converges within so many steps, or not at all.
POST_STEPS = 12
#: The held-out rows are few, so this many steps take them in.
REFIT_STEPS = 5
#: A refit from scratch has no held-out error to guide it, so it declines gently, in about so many
#: steps at most.
REFIT_DECLINE, REFIT_ANEW_STEPS = 1.35, 250

#: Held-out misses whose squares lie in fewer rows than this have missed the rare corners.
ENOUGH_MISSES = 100
#: One row of leverage near 1 can make the left-out error absurd; it is cut to this multiple.
MOST_LEFT_OUT = 3.0

# --- Pruning, and exact fits near the limit

#: The held-out error must exceed a residual by this factor, and a pruned fit's guess too.
PRUNING_MARGIN = 3.0
#: A singular value is trusted from this multiple of the held-out error on.
TRUSTED = 2.0
#: Without a penalty, an inexact fit needs so many rows for each parameter.
ROWS_PER_PARAMETER = 3
#: A fit is nearly exact if its settled singular values exceed its residual by this factor.
GAP = 100.0
#: Gamma goes back up to this multiple of the noise level, which frees a direction that is stuck,
#: and then falls this slowly.
REHEATING, SLOW_DECLINE = 10.0, 1.1
#: One rank more is tried only if the last brought the error below this share.
RANK_GAIN = 0.7
#: With its root at this share of the error, gamma cannot keep a fit from being exact.
NEGLIGIBLE = 1e-4
#: Pruned fits that have not settled after so many sweeps, or joint steps, never do.
PRUNING_SWEEPS, JOINT_STEPS = 30, 15
#: Joint steps form the Jacobian. It may have so many entries, and its Gram matrix take so many
#: products with one, two and three more ranks than are trusted.
JACOBIAN_ENTRIES, JOINT_WORK = 2e7, (8e9, 3e9, 3e9)
#: Below this error, joint steps are not worth their time.
FINE = 3e-8
