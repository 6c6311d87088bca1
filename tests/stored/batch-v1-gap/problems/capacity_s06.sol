Optimal - objective value -55.38135121
      0 c_balance_p__t1_disp                       0                       1
      1 c_balance_p__t2_disp                       0                      -0
      2 c_balance_p__t1_down                       0                      -1
      3 c_balance_p__t2_down                       0                      -0
      4 c_reserve_held__t1                         0                       1
      5 c_reserve_held__t2                 1.4661947                       0
      6 c_min_quantity                     55.381351                       0
      0 v_generator_p__roofs_t1_disp       55.381351                      -1
      1 v_generator_p__roofs_t2_disp       56.847546                       0
      2 v_generator_p__roofs_t1_down               0                       1
      3 v_generator_p__roofs_t2_down               0                       0
      4 v_pcc_p__t1_disp                   55.381351                       0
      5 v_pcc_p__t2_disp                   56.847546                       0
      6 v_pcc_p__t1_down                          -0                       0
      7 v_pcc_p__t2_down                          -0                       0
      8 v_reserve                          55.381351                       0
