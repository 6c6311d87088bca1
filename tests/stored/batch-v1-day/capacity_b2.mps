NAME vppgen FREE
* fingerprint 6c9205fa5780cdd93c7c25b17ee2bee07d594a98728c57ba697d4bff4f1abccf
ROWS
 N objective
 E c_balance_p__t3_disp
 E c_balance_p__t4_disp
 E c_balance_p__t3_up
 E c_balance_p__t4_up
 E c_balance_p__t3_down
 E c_balance_p__t4_down
 G c_reserve_held__t3_up
 G c_reserve_held__t4_up
 G c_reserve_held__t3_down
 G c_reserve_held__t4_down
 G c_min_quantity__b2_up
COLUMNS
 v_generator_p__pv_t3_disp objective 0
 v_generator_p__pv_t3_disp c_balance_p__t3_disp 1
 v_generator_p__pv_t4_disp objective 0
 v_generator_p__pv_t4_disp c_balance_p__t4_disp 1
 v_generator_p__pv_t3_up objective 0
 v_generator_p__pv_t3_up c_balance_p__t3_up 1
 v_generator_p__pv_t4_up objective 0
 v_generator_p__pv_t4_up c_balance_p__t4_up 1
 v_generator_p__pv_t3_down objective 0
 v_generator_p__pv_t3_down c_balance_p__t3_down 1
 v_generator_p__pv_t4_down objective 0
 v_generator_p__pv_t4_down c_balance_p__t4_down 1
 v_pcc_p__t3_disp objective 0
 v_pcc_p__t3_disp c_balance_p__t3_disp -1
 v_pcc_p__t3_disp c_reserve_held__t3_up -1
 v_pcc_p__t3_disp c_reserve_held__t3_down 1
 v_pcc_p__t4_disp objective 0
 v_pcc_p__t4_disp c_balance_p__t4_disp -1
 v_pcc_p__t4_disp c_reserve_held__t4_up -1
 v_pcc_p__t4_disp c_reserve_held__t4_down 1
 v_pcc_p__t3_up objective 0
 v_pcc_p__t3_up c_balance_p__t3_up -1
 v_pcc_p__t3_up c_reserve_held__t3_up 1
 v_pcc_p__t4_up objective 0
 v_pcc_p__t4_up c_balance_p__t4_up -1
 v_pcc_p__t4_up c_reserve_held__t4_up 1
 v_pcc_p__t3_down objective 0
 v_pcc_p__t3_down c_balance_p__t3_down -1
 v_pcc_p__t3_down c_reserve_held__t3_down -1
 v_pcc_p__t4_down objective 0
 v_pcc_p__t4_down c_balance_p__t4_down -1
 v_pcc_p__t4_down c_reserve_held__t4_down -1
 v_reserve__b2_up objective -1
 v_reserve__b2_up c_reserve_held__t3_down -1
 v_reserve__b2_up c_reserve_held__t4_down -1
 v_reserve__b2_up c_min_quantity__b2_up 1
RHS
BOUNDS
 LO BND v_generator_p__pv_t3_disp 0
 UP BND v_generator_p__pv_t3_disp 60
 LO BND v_generator_p__pv_t4_disp 0
 UP BND v_generator_p__pv_t4_disp 50
 LO BND v_generator_p__pv_t3_up 0
 UP BND v_generator_p__pv_t3_up 60
 LO BND v_generator_p__pv_t4_up 0
 UP BND v_generator_p__pv_t4_up 50
 LO BND v_generator_p__pv_t3_down 0
 UP BND v_generator_p__pv_t3_down 60
 LO BND v_generator_p__pv_t4_down 0
 UP BND v_generator_p__pv_t4_down 50
 FR BND v_pcc_p__t3_disp
 FR BND v_pcc_p__t4_disp
 FR BND v_pcc_p__t3_up
 FR BND v_pcc_p__t4_up
 FR BND v_pcc_p__t3_down
 FR BND v_pcc_p__t4_down
 LO BND v_reserve__b2_up 0
 PL BND v_reserve__b2_up
ENDATA
