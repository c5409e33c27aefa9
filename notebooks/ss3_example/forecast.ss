1 2      # benchmarks; MSY
0.4 0.4  # SPR and biomass targets
0 0 0 0 -4 0 0 0 0 0 # years of biology, selectivity, relative F, recruit shares and recruitment
1        # relative F from those years
1 5 1    # a forecast at the SPR target; its years; unused
0 0 -4 0 -999 0 0 # years of selectivity, relative F and recruitment; selectivity is their mean
1 0.4 0.1 0.9 # the catch follows a 40-10 ramp, with a buffer on F
3 3      # loops; the first with deviations
0 1 2    # recruits from the curve; unused; the ramp's anchor
2100 0   # first year of caps; implementation error
0 0 0    # rebuilder
1 2      # relative F from those years; caps are of dead biomass
-9999 0 -9999 0 -9999 0 # no caps or allocation groups
2        # input catches are dead
2021 1 1 330
-9999 0 0 0
999
