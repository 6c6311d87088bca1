\ fingerprint 2e264280fcd3cf7fa7b442dde4a7d92bfa413a2dcc936c7c74449ae3f916c932
Minimize
 objective: + 0 v_generator_p__pv_t1_disp + 0 v_generator_p__pv_t1_up + 0 v_generator_q__pv_t1_up
   + 0.002 v_generator_q_positive__pv_t1_disp + 0.002 v_generator_q_negative__pv_t1_disp + 0 v_heat_pump_p__hp_t1_disp
   + 0 v_heat_pump_p__hp_t1_up + 0 v_heat_pump_temperature__hp_t1_disp + 0 v_heat_pump_temperature__hp_t1_up
   + 0 v_heat_pump_on__hp_t1_disp + 0 v_heat_pump_on__hp_t1_up + 0.25 v_heat_pump_warmer__hp_t1_disp
   + 0.25 v_heat_pump_colder__hp_t1_disp + 0 v_battery_charge__cell_t1_disp + 0 v_battery_charge__cell_t1_up
   + 0 v_battery_discharge__cell_t1_disp + 0 v_battery_discharge__cell_t1_up + 0 v_battery_energy__cell_t1_disp
   + 0 v_battery_energy__cell_t1_up + 0 v_battery_charging__cell_t1_disp + 0 v_battery_charging__cell_t1_up
   - 0.1 v_pcc_p__t1_disp + 0 v_pcc_p__t1_up + 0 v_pcc_q__t1_disp
   + 0 v_pcc_q__t1_up + 0 v_flow_p__line_t1_disp + 0 v_flow_p__line_t1_up
   + 0 v_flow_q__line_t1_disp + 0 v_flow_q__line_t1_up + 0 v_voltage_squared__home_t1_disp
   + 0 v_voltage_squared__home_t1_up + 0 v_reserve + 0.05 v_withdrawal__home_t1
Subject To
 c_generator_ramp_up__pv_t1_up: - 1 v_generator_p__pv_t1_disp + 1 v_generator_p__pv_t1_up <= 8
 c_heat_pump_balance__hp_t1_disp: - 0.5 v_heat_pump_p__hp_t1_disp + 1 v_heat_pump_temperature__hp_t1_disp = 19
 c_heat_pump_balance__hp_t1_up: - 0.5 v_heat_pump_p__hp_t1_up + 1 v_heat_pump_temperature__hp_t1_up = 19
 c_heat_pump_p_max__hp_t1_disp: + 1 v_heat_pump_p__hp_t1_disp - 4 v_heat_pump_on__hp_t1_disp <= 0
 c_heat_pump_p_max__hp_t1_up: + 1 v_heat_pump_p__hp_t1_up - 4 v_heat_pump_on__hp_t1_up <= 0
 c_heat_pump_p_min__hp_t1_disp: - 1 v_heat_pump_p__hp_t1_disp + 1 v_heat_pump_on__hp_t1_disp <= 0
 c_heat_pump_p_min__hp_t1_up: - 1 v_heat_pump_p__hp_t1_up + 1 v_heat_pump_on__hp_t1_up <= 0
 c_heat_pump_discomfort__hp_t1_disp: + 1 v_heat_pump_temperature__hp_t1_disp - 1 v_heat_pump_warmer__hp_t1_disp + 1 v_heat_pump_colder__hp_t1_disp = 20
 c_battery_balance__cell_t1_disp: - 0.75 v_battery_charge__cell_t1_disp + 2 v_battery_discharge__cell_t1_disp + 1 v_battery_energy__cell_t1_disp = 4
 c_battery_balance__cell_t1_up: - 0.75 v_battery_charge__cell_t1_up + 2 v_battery_discharge__cell_t1_up + 1 v_battery_energy__cell_t1_up = 4
 c_battery_may_charge__cell_t1_disp: + 1 v_battery_charge__cell_t1_disp - 5 v_battery_charging__cell_t1_disp <= 0
 c_battery_may_charge__cell_t1_up: + 1 v_battery_charge__cell_t1_up - 5 v_battery_charging__cell_t1_up <= 0
 c_battery_may_discharge__cell_t1_disp: + 1 v_battery_discharge__cell_t1_disp + 6 v_battery_charging__cell_t1_disp <= 6
 c_battery_may_discharge__cell_t1_up: + 1 v_battery_discharge__cell_t1_up + 6 v_battery_charging__cell_t1_up <= 6
 c_balance_p__grid_t1_disp: - 1 v_pcc_p__t1_disp - 1 v_flow_p__line_t1_disp = 0
 c_balance_p__grid_t1_up: - 1 v_pcc_p__t1_up - 1 v_flow_p__line_t1_up = 0
 c_balance_p__home_t1_disp: + 1 v_generator_p__pv_t1_disp - 1 v_heat_pump_p__hp_t1_disp - 1 v_battery_charge__cell_t1_disp
   + 1 v_battery_discharge__cell_t1_disp + 1 v_flow_p__line_t1_disp = 3
 c_balance_p__home_t1_up: + 1 v_generator_p__pv_t1_up - 1 v_heat_pump_p__hp_t1_up - 1 v_battery_charge__cell_t1_up
   + 1 v_battery_discharge__cell_t1_up + 1 v_flow_p__line_t1_up = 3
 c_balance_q__grid_t1_disp: - 1 v_pcc_q__t1_disp - 1 v_flow_q__line_t1_disp = 0
 c_balance_q__grid_t1_up: - 1 v_pcc_q__t1_up - 1 v_flow_q__line_t1_up = 0
 c_balance_q__home_t1_disp: + 1 v_generator_q_positive__pv_t1_disp - 1 v_generator_q_negative__pv_t1_disp + 1 v_flow_q__line_t1_disp = 1
 c_balance_q__home_t1_up: + 1 v_generator_q__pv_t1_up + 1 v_flow_q__line_t1_up = 1
 c_voltage_drop__line_t1_disp: + 0.5 v_flow_p__line_t1_disp + 0.25 v_flow_q__line_t1_disp + 500 v_voltage_squared__home_t1_disp = 500
 c_voltage_drop__line_t1_up: + 0.5 v_flow_p__line_t1_up + 0.25 v_flow_q__line_t1_up + 500 v_voltage_squared__home_t1_up = 500
 c_rating__line_t1_disp_s0: + 1 v_flow_p__line_t1_disp <= 30
 c_rating__line_t1_disp_s1: + 1 v_flow_q__line_t1_disp <= 30
 c_rating__line_t1_disp_s2: - 1 v_flow_p__line_t1_disp <= 30
 c_rating__line_t1_disp_s3: - 1 v_flow_q__line_t1_disp <= 30
 c_rating__line_t1_up_s0: + 1 v_flow_p__line_t1_up <= 30
 c_rating__line_t1_up_s1: + 1 v_flow_q__line_t1_up <= 30
 c_rating__line_t1_up_s2: - 1 v_flow_p__line_t1_up <= 30
 c_rating__line_t1_up_s3: - 1 v_flow_q__line_t1_up <= 30
 c_reserve_held__t1: - 1 v_pcc_p__t1_disp + 1 v_pcc_p__t1_up - 1 v_reserve >= 0
 c_min_quantity: + 1 v_reserve >= 2
 c_meter__home_t1: + 1 v_generator_p__pv_t1_disp - 1 v_heat_pump_p__hp_t1_disp - 1 v_battery_charge__cell_t1_disp
   + 1 v_battery_discharge__cell_t1_disp + 1 v_withdrawal__home_t1 >= 3
Bounds
 0 <= v_generator_p__pv_t1_disp <= 5
 0 <= v_generator_p__pv_t1_up <= 5
 -2 <= v_generator_q__pv_t1_up <= 2
 0 <= v_generator_q_positive__pv_t1_disp <= 2
 0 <= v_generator_q_negative__pv_t1_disp <= 2
 0 <= v_heat_pump_p__hp_t1_disp <= 4
 0 <= v_heat_pump_p__hp_t1_up <= 4
 v_heat_pump_temperature__hp_t1_disp = 20
 v_heat_pump_temperature__hp_t1_up = 20
 0 <= v_heat_pump_on__hp_t1_disp <= 1
 0 <= v_heat_pump_on__hp_t1_up <= 1
 0 <= v_heat_pump_warmer__hp_t1_disp <= +inf
 0 <= v_heat_pump_colder__hp_t1_disp <= +inf
 0 <= v_battery_charge__cell_t1_disp <= 5
 0 <= v_battery_charge__cell_t1_up <= 5
 0 <= v_battery_discharge__cell_t1_disp <= 6
 0 <= v_battery_discharge__cell_t1_up <= 6
 v_battery_energy__cell_t1_disp = 4
 v_battery_energy__cell_t1_up = 4
 0 <= v_battery_charging__cell_t1_disp <= 1
 0 <= v_battery_charging__cell_t1_up <= 1
 v_pcc_p__t1_disp free
 v_pcc_p__t1_up free
 v_pcc_q__t1_disp free
 v_pcc_q__t1_up free
 v_flow_p__line_t1_disp free
 v_flow_p__line_t1_up free
 v_flow_q__line_t1_disp free
 v_flow_q__line_t1_up free
 0.25 <= v_voltage_squared__home_t1_disp <= 2.25
 0.25 <= v_voltage_squared__home_t1_up <= 2.25
 0 <= v_reserve <= +inf
 0 <= v_withdrawal__home_t1 <= +inf
General
 v_heat_pump_on__hp_t1_disp
 v_heat_pump_on__hp_t1_up
 v_battery_charging__cell_t1_disp
 v_battery_charging__cell_t1_up
End
