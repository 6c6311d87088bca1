Optimal - objective value -58.63231921
      0 c_balance_p__t1_disp                       0                       1
      1 c_balance_p__t2_disp                       0                      -0
      2 c_balance_p__t1_down                       0                      -1
      3 c_balance_p__t2_down                       0                      -0
      4 c_reserve_held__t1                         0                       1
      5 c_reserve_held__t2                 2.4722454                       0
      6 c_min_quantity                     58.632319                       0
      0 v_generator_p__roofs_t1_disp       58.632319                      -1
      1 v_generator_p__roofs_t2_disp       61.104565                       0
      2 v_generator_p__roofs_t1_down               0                       1
      3 v_generator_p__roofs_t2_down               0                       0
      4 v_pcc_p__t1_disp                   58.632319                       0
      5 v_pcc_p__t2_disp                   61.104565                       0
      6 v_pcc_p__t1_down                          -0                       0
      7 v_pcc_p__t2_down                          -0                       0
      8 v_reserve                          58.632319                       0
