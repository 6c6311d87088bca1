Optimal - objective value -47.89235431
      0 c_balance_p__t1_disp                       0                      -0
      1 c_balance_p__t2_disp                       0                       1
      2 c_balance_p__t1_down                       0                      -0
      3 c_balance_p__t2_down                       0                      -1
      4 c_reserve_held__t1                0.51196079                       0
      5 c_reserve_held__t2                         0                       1
      6 c_min_quantity                     47.892354                       0
      0 v_generator_p__roofs_t1_disp       48.404315                       0
      1 v_generator_p__roofs_t2_disp       47.892354                      -1
      2 v_generator_p__roofs_t1_down               0                       0
      3 v_generator_p__roofs_t2_down               0                       1
      4 v_pcc_p__t1_disp                   48.404315                       0
      5 v_pcc_p__t2_disp                   47.892354                       0
      6 v_pcc_p__t1_down                          -0                       0
      7 v_pcc_p__t2_down                          -0                       0
      8 v_reserve                          47.892354                       0
