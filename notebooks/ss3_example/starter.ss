# An invented stock, with data simulated from the values in control.ss.
data.ss
control.ss
0      # start from the control file
0 1    # display; report detail
0 0 0  # output switches
0      # priors of fixed parameters
1      # soft bounds
1      # data files
10     # last phase
0 1    # MCMC burn-in and thinning
0      # jitter
-1 -1  # years with standard errors
0      # extra such years
0.0001 # convergence
0      # retrospective year
2      # summary age
1 1    # depletion basis and fraction
4      # SPR basis
1      # F units
0      # F basis
0      # MCMC detail
0      # tolerance of the age-length key
3.30
