Optimal - objective value -54.49365913
      0 c_balance_p__t1_disp                       0                      -0
      1 c_balance_p__t2_disp                       0                       1
      2 c_balance_p__t1_down                       0                      -0
      3 c_balance_p__t2_down                       0                      -1
      4 c_reserve_held__t1                 1.7670291                       0
      5 c_reserve_held__t2                         0                       1
      6 c_min_quantity                     54.493659                       0
      0 v_generator_p__roofs_t1_disp       56.260688                       0
      1 v_generator_p__roofs_t2_disp       54.493659                      -1
      2 v_generator_p__roofs_t1_down               0                       0
      3 v_generator_p__roofs_t2_down               0                       1
      4 v_pcc_p__t1_disp                   56.260688                       0
      5 v_pcc_p__t2_disp                   54.493659                       0
      6 v_pcc_p__t1_down                          -0                       0
      7 v_pcc_p__t2_down                          -0                       0
      8 v_reserve                          54.493659                       0
