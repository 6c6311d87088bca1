NAME vppgen FREE
* fingerprint aa22c656f79030a7f0bce1840a2564a9e1a272fe52111e9bb8a690dd42c619e5
ROWS
 N objective
 E c_balance_p__t1_disp
 E c_balance_p__t2_disp
 E c_balance_p__t1_up
 E c_balance_p__t2_up
 E c_balance_p__t1_down
 E c_balance_p__t2_down
 G c_reserve_held__t1_up
 G c_reserve_held__t2_up
 G c_reserve_held__t1_down
 G c_reserve_held__t2_down
 G c_min_quantity__b1_up
COLUMNS
 v_generator_p__pv_t1_disp objective 0
 v_generator_p__pv_t1_disp c_balance_p__t1_disp 1
 v_generator_p__pv_t2_disp objective 0
 v_generator_p__pv_t2_disp c_balance_p__t2_disp 1
 v_generator_p__pv_t1_up objective 0
 v_generator_p__pv_t1_up c_balance_p__t1_up 1
 v_generator_p__pv_t2_up objective 0
 v_generator_p__pv_t2_up c_balance_p__t2_up 1
 v_generator_p__pv_t1_down objective 0
 v_generator_p__pv_t1_down c_balance_p__t1_down 1
 v_generator_p__pv_t2_down objective 0
 v_generator_p__pv_t2_down c_balance_p__t2_down 1
 v_pcc_p__t1_disp objective 0
 v_pcc_p__t1_disp c_balance_p__t1_disp -1
 v_pcc_p__t1_disp c_reserve_held__t1_up -1
 v_pcc_p__t1_disp c_reserve_held__t1_down 1
 v_pcc_p__t2_disp objective 0
 v_pcc_p__t2_disp c_balance_p__t2_disp -1
 v_pcc_p__t2_disp c_reserve_held__t2_up -1
 v_pcc_p__t2_disp c_reserve_held__t2_down 1
 v_pcc_p__t1_up objective 0
 v_pcc_p__t1_up c_balance_p__t1_up -1
 v_pcc_p__t1_up c_reserve_held__t1_up 1
 v_pcc_p__t2_up objective 0
 v_pcc_p__t2_up c_balance_p__t2_up -1
 v_pcc_p__t2_up c_reserve_held__t2_up 1
 v_pcc_p__t1_down objective 0
 v_pcc_p__t1_down c_balance_p__t1_down -1
 v_pcc_p__t1_down c_reserve_held__t1_down -1
 v_pcc_p__t2_down objective 0
 v_pcc_p__t2_down c_balance_p__t2_down -1
 v_pcc_p__t2_down c_reserve_held__t2_down -1
 v_reserve__b1_up objective -1
 v_reserve__b1_up c_reserve_held__t1_down -1
 v_reserve__b1_up c_reserve_held__t2_down -1
 v_reserve__b1_up c_min_quantity__b1_up 1
RHS
BOUNDS
 LO BND v_generator_p__pv_t1_disp 0
 UP BND v_generator_p__pv_t1_disp 20
 LO BND v_generator_p__pv_t2_disp 0
 UP BND v_generator_p__pv_t2_disp 40
 LO BND v_generator_p__pv_t1_up 0
 UP BND v_generator_p__pv_t1_up 20
 LO BND v_generator_p__pv_t2_up 0
 UP BND v_generator_p__pv_t2_up 40
 LO BND v_generator_p__pv_t1_down 0
 UP BND v_generator_p__pv_t1_down 20
 LO BND v_generator_p__pv_t2_down 0
 UP BND v_generator_p__pv_t2_down 40
 FR BND v_pcc_p__t1_disp
 FR BND v_pcc_p__t2_disp
 FR BND v_pcc_p__t1_up
 FR BND v_pcc_p__t2_up
 FR BND v_pcc_p__t1_down
 FR BND v_pcc_p__t2_down
 LO BND v_reserve__b1_up 0
 PL BND v_reserve__b1_up
ENDATA
