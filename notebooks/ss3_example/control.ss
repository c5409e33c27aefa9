# Long lines: low, high, start, prior mean, sd and type, phase, then seven values for variation by year.
0   # no wtatage.ss
1 1 # growth patterns; platoons
4 1 # recruit shares; unused
1 0 # settlements; unused
1 1 1 0 # pattern, month, area, age
1   # block designs
1   # blocks
2012 2020
1   # bound check
1 1 1 1 1 # every varying parameter has its line
0   # one M
1 1 999 -998 0 # von Bertalanffy from age 1, with its asymptote; no plus-group adjustment
0 0 # added sd; CV by length
1 2 1 0 # maturity by length, from age 2; fecundity by weight; no sex change
1   # direct values for males
0.05 0.6 0.22 -1.5 0.2 3 3 0 0 0 0 0 0 0 # female M
5 40 20 0 0 0 2 0 0 0 0 0 0 0 # female length at age 1
40 110 70 0 0 0 2 0 0 0 0 0 0 0 # female asymptote
0.05 0.6 0.22 0 0 0 2 0 0 0 0 0 0 0 # female k
0.02 0.3 0.12 0 0 0 -3 0 0 0 0 0 0 0 # young CV
0.02 0.3 0.08 0 0 0 -3 0 0 0 0 0 0 0 # old CV
0 1 1e-05 0 0 0 -3 0 0 0 0 0 0 0 # weight a
2 4 3 0 0 0 -3 0 0 0 0 0 0 0 # weight b
20 70 46 0 0 0 -3 0 0 0 0 0 0 0 # length at 50% maturity
-2 0 -0.3 0 0 0 -3 0 0 0 0 0 0 0 # maturity slope
0 3 1 0 0 0 -3 0 0 0 0 0 0 0 # eggs a kilogram
-1 1 0 0 0 0 -3 0 0 0 0 0 0 0 # their slope
0 0.6 0 0 0 0 -3 0 0 0 0 0 0 0 # male M, as the female
0 40 0 0 0 0 -3 0 0 0 0 0 0 0 # male length at age 1
40 110 61 0 0 0 2 0 0 0 0 0 0 0 # male asymptote
0 0.6 0 0 0 0 -3 0 0 0 0 0 0 0 # male k
0 0.3 0 0 0 0 -3 0 0 0 0 0 0 0 # young CV
0 0.3 0 0 0 0 -3 0 0 0 0 0 0 0 # old CV
0 1 1e-05 0 0 0 -3 0 0 0 0 0 0 0 # weight a
2 4 3 0 0 0 -3 0 0 0 0 0 0 0 # weight b
0.1 10 1 0 0 0 -1 0 0 0 0 0 0 0 # cohort growth
0 1 0.5 0 0 0 -1 0 0 0 0 0 0 0 # female share
0 0 0 0 0 0 0 0 0 0 # no seasonal biology
3 0 0 # Beverton-Holt; R0 in the initial equilibrium; unused
5 12 7.5 0 0 0 1 0 0 0 0 0 0 0 # ln R0
0.2 1 0.75 0 0 0 -4 0 0 0 0 0 0 0 # steepness
0.1 2 0.5 0 0 0 -4 0 0 0 0 0 0 0 # sigma R
-2 2 0 0 0 0 -4 0 0 0 0 0 0 0 # regime
0 1 0 0 0 0 -4 0 0 0 0 0 0 0 # autocorrelation
1 2001 2018 2 # deviations that sum to zero: years and phase
1 # advanced options
0 -4 0 1 # no early deviations; late ones in the last phase, with their weight
1998.5 2004 2016 2020.5 0.8 # the bias ramp
0 -4 4 0 # no cycles; bounds; none given
0.2 -2001 # no ballpark F
3 3 5 # hybrid F, at most 3, in five iterations
2 1 0 0 0 1 # the survey has a q that floats
-9999 0 0 0 0 0
-9 3 -1 0 0 0 -1 0 0 0 0 0 0 0 # ln q
1 0 0 0  # trawl: logistic by length
24 0 0 0 # survey: double normal by length
0 0 0 0  # trawl: every age
10 0 0 0 # survey: from age 1
20 70 42 0 0 0 2 0 0 0 0 0 1 2 # trawl inflection
1 30 10 0 0 0 2 0 0 0 0 0 0 0 # trawl width
15 70 36 0 0 0 2 0 0 0 0 0 0 0 # survey peak
-9 9 3 0 0 0 -3 0 0 0 0 0 0 0 # survey top
0 9 4.5 0 0 0 3 0 0 0 0 0 0 0 # survey ascent
0 12 8 0 0 0 -3 0 0 0 0 0 0 0 # survey descent
-1000 9 -999 0 0 0 -3 0 0 0 0 0 0 0 # survey start
-1000 9 -999 0 0 0 -3 0 0 0 0 0 0 0 # survey end
20 70 47 0 0 0 2 # trawl inflection from 2012
0 # no 2D-AR selectivity
0 # no tag parameters
-9999 1 0 # no variance adjustments
1 1 # last lambda phase; sd offset
-9999 1 1 1 1 # no lambdas
0 # no extra reports
999
