1 2      # benchmarks; MSY
0.4 0.4  # SPR and biomass targets
0 0 0 0 -4 0 0 0 0 0 # years of biology, selectivity, relative F, recruit shares and recruitment
1        # relative F from those years
0        # a forecast of one year
