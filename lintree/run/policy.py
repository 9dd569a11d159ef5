"""The constants that several stages share, each with its reason."""

#: With fewer steps than this, they are better spent on a fit that can be validated.
STEPS_FOR_A_SEARCH = 200
#: One decline for each search: the first is quick, and slower ones get nearer to the threshold.
SEARCH_DECLINES = 1.2, 1.07, 1.07, 1.05, 1.03
#: Below this held-out error the rows are plainly enough, and other starts or units gain nothing.
WELL_DETERMINED = 0.04
#: Momentum lets a validated descent follow its path at this decline.
VALIDATED_DECLINE = 1.5
#: Beyond so many rows, only an exact fit is probed.
MOST_PROBED = 300_000
#: A fit explains the rows if it has less than this share of a constant's error.
EXPLAINS = 0.5
#: The held-out error must exceed a residual by this factor, and a pruned fit's guess too.
PRUNING_MARGIN = 3.0
#: Without a penalty, an inexact fit needs so many rows for each parameter.
ROWS_PER_PARAMETER = 3
#: With its root at this share of the error, gamma cannot keep a fit from being exact.
NEGLIGIBLE = 1e-4
#: A fit that has not settled after so many joint steps never does.
JOINT_STEPS = 15
