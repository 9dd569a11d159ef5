"""The constants by which a run decides what to try, each with its reason."""

#: A fit counts as exact from this relative error on: far below any noise, and above rounding.
EXACT = 1e-9
#: A rival replaces the best fit only below this share of its error; less is the split's luck.
WORTHWHILE = 0.98

# --- Searches for an exact fit of all rows

#: So few rows may be barely enough, so that none can be spared: they are searched first.
FEW_ROWS = 500
#: With fewer steps than this, they are better spent on a fit that can be validated.
STEPS_FOR_A_SEARCH = 200
#: One decline for each search: the first is quick, and slower ones get nearer to the threshold.
SEARCH_DECLINES = 1.2, 1.07, 1.07, 1.05, 1.03
#: Gamma falls by about this factor before a search is decided.
SEARCH_SPAN = 1e6
#: Further searches may together be predicted to take this long on the reference machine.
SEARCH_SECONDS = 12.0
#: Below this held-out error the rows are plainly enough, and another start finds no more.
WELL_DETERMINED = 0.04

# --- Held-out rows

#: Below this many rows, none can be spared.
FEWEST_ROWS = 10
#: The share of many rows and of few that is held out; the estimate wants about so many, and gains
#: nothing from more than the most.
LEAST_HELD_SHARE, MOST_HELD_SHARE, ENOUGH_HELD, MOST_HELD = 0.05, 0.1, 500, 50_000
#: A mixture of a dozen rivals needs more.
HELD_FOR_RIVALS = 10_000
#: From this many rows on, each is held out by a draw of its own, and the count left to chance.
MANY_ROWS = 20_000
#: Heavy tails discount the held-out rows to no fewer, or useful fits of skewed data would fail.
FEWEST_TELLING = 50
#: Momentum lets a validated descent follow its path at this decline.
VALIDATED_DECLINE = 1.5
#: A warm start may remember the held-out rows, so gamma waits until it has forgotten them.
WARM_STEPS = 4

# --- Units

#: From this contrast between neighbouring slices on, about five times in spread or three spreads in
#: level, they are taken to have units of their own until a trial shows otherwise.
OWN_UNITS = 1.0
#: Variables whose sizes differ by this factor are scaled first, or an exact fit would miss the
#: small ones.
DROWNED = 1e3
#: No other units are tried if each variable's error is below this, in its standard deviations.
WELL_PREDICTED = 0.04

# --- Outliers, and what is undetermined

#: Large outliers hide smaller ones, so the rows are screened up to so many times: again if the
#: squares of those found come to this share of all others'.
SCREENINGS, MASKING = 3, 0.1
#: An error is like those found before from this share of the size of their smaller ones on.
ALIKE = 0.7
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
#: Missing fibres are determined if held-out ones have less than this share of a constant's error.
FIBRES_KNOWN = 0.5

# --- Rivals on arrays

#: Below this error of each variable, in its standard deviations, the data have no noise to speak
#: of, and single precision could not compete.
NOISELESS = 1e-3
#: Rivals are compared on as many splits as hold this many entries together, up to the second.
FOLD_ENTRIES, MOST_FOLDS = 100_000, 5
#: No trial's product may take more multiplications than the first. Once those of all trials come
#: to the second, no further windows are tried.
TRIAL_WORK, SURVEY_WORK = 3e9, 1.5e9
#: A trial is given up once it cannot come within this of the best score; it would get no share.
HOPELESS = 0.3
#: One split of a few large gaps outvotes several only below this share of their error.
OUTVOTES = 0.7
#: With less than this share in the blend, the solver's own fit is not worth its refit.
LEAST_SHARE = 0.2

# --- Priors, and gaps whose entries err together

#: The smoothing is sought on this ladder, from its middle.
STRONGER, WEAKER = (0.1, 1.0, 10.0, 100.0), (1e-2, 1e-3, 1e-4, 1e-5)
#: A few large gaps tell little, so between so many further splits are made, in so many seconds.
MORE_SPLITS, SPLITS_SECONDS = (2, 9), 10.0
#: With fewer held-out rows than this, a failure may be the luck of the split.
FEW_HELD = 100
#: Further splits only locate gamma, for which this decline and about so many steps are enough.
QUICK_DECLINE, QUICK_STEPS = 2.2, 20

# --- The finish

#: A post-iteration converges within so many steps, or not at all.
POST_STEPS = 12
#: The held-out rows are few, so this many steps take them in.
REFIT_STEPS = 5
#: A refit from scratch has no held-out error to guide it, so it declines gently, in about so many
#: steps at most.
REFIT_DECLINE, REFIT_ANEW_STEPS = 1.35, 250

#: Held-out misses whose squares lie in fewer rows than this have missed the rare corners.
TELLING_MISSES = 100
#: One row of leverage near 1 can make the left-out error absurd; it is cut to this multiple.
MOST_LEFT_OUT = 3.0

# --- Pruning, and persisting near the limit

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
REHEATING, PERSISTENT_DECLINE = 10.0, 1.1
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
