Optimal - objective value -48.45263412
      0 c_balance_p__t1_disp                       0                       1
      1 c_balance_p__t2_disp                       0                      -0
      2 c_balance_p__t1_down                       0                      -1
      3 c_balance_p__t2_down                       0                      -0
      4 c_reserve_held__t1                         0                       1
      5 c_reserve_held__t2                 1.8615008                       0
      6 c_min_quantity                     48.452634                       0
      0 v_generator_p__roofs_t1_disp       48.452634                      -1
      1 v_generator_p__roofs_t2_disp       50.314135                       0
      2 v_generator_p__roofs_t1_down               0                       1
      3 v_generator_p__roofs_t2_down               0                       0
      4 v_pcc_p__t1_disp                   48.452634                       0
      5 v_pcc_p__t2_disp                   50.314135                       0
      6 v_pcc_p__t1_down                          -0                       0
      7 v_pcc_p__t2_down                          -0                       0
      8 v_reserve                          48.452634                       0
