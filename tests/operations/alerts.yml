# For `promtool test rules`. In each case the instance "bad" must fire at the stated minute and not
# a minute before, and the instance "good", which comes close, must not.

rule_files:
  - ../../etc/prometheus/arqond.rules.yml
evaluation_interval: 1m

tests:
  - name: ArqondDown
    interval: 1m
    input_series:
      - series: up{job="arqond",instance="bad"}
        values: 1x4 0x70
      - series: up{job="arqond",instance="good"}
        values: 1x75
    promql_expr_test:
      - expr: &Down count by (instance) (ALERTS{alertname="ArqondDown",alertstate="firing"})
        eval_time: 5m
      - expr: *Down
        eval_time: 6m
        exp_samples: [{labels: '{instance="bad"}', value: 1}]

  - name: ArqondIntervalsStalled
    interval: 1m
    input_series:
      - series: arqond_intervals_advancing{job="arqond",instance="bad"}
        values: 1x4 0x70
      - series: arqond_intervals_advancing{job="arqond",instance="good"}
        values: 1x4 0 1x70
    promql_expr_test:
      - expr: &IntervalsStalled count by (instance) (ALERTS{alertname="ArqondIntervalsStalled",alertstate="firing"})
        eval_time: 5m
      - expr: *IntervalsStalled
        eval_time: 6m
        exp_samples: [{labels: '{instance="bad"}', value: 1}]

  - name: ArqondScheduleLate
    interval: 1m
    input_series:
      - series: arqond_schedules_late_total{job="arqond",instance="bad"}
        values: 0x4 1x70
      - series: arqond_schedules_late_total{job="arqond",instance="good"}
        values: 3x4 0x70
    promql_expr_test:
      - expr: &ScheduleLate count by (instance) (ALERTS{alertname="ArqondScheduleLate",alertstate="firing"})
        eval_time: 4m
      - expr: *ScheduleLate
        eval_time: 5m
        exp_samples: [{labels: '{instance="bad"}', value: 1}]

  - name: ArqondStorageFailing
    interval: 1m
    input_series:
      - series: arqond_storage_ok{job="arqond",instance="bad"}
        values: 1x4 0x70
      - series: arqond_storage_ok{job="arqond",instance="good"}
        values: 1x75
      - series: arqond_write_failures_total{job="arqond",instance="bad"}
        values: 3x75
      - series: arqond_write_failures_total{job="arqond",instance="good"}
        values: 3x75
    promql_expr_test:
      - expr: &StorageFailing count by (instance) (ALERTS{alertname="ArqondStorageFailing",alertstate="firing"})
        eval_time: 4m
      - expr: *StorageFailing
        eval_time: 5m
        exp_samples: [{labels: '{instance="bad"}', value: 1}]

  - name: ArqondPromiseBroken
    interval: 1m
    input_series:
      - series: arqond_demand_changes_total{job="arqond",instance="bad",status="cancelled",reason="cannot_resize"}
        values: 0x4 1x70
      - series: arqond_demand_changes_total{job="arqond",instance="good",status="cancelled",reason="cannot_resize"}
        values: 3x75
      - series: arqond_demand_changes_total{job="arqond",instance="bad",status="satisfied",reason="none"}
        values: 0x4 1x70
      - series: arqond_demand_changes_total{job="arqond",instance="good",status="satisfied",reason="none"}
        values: 0x4 1x70
    promql_expr_test:
      - expr: &PromiseBroken count by (instance) (ALERTS{alertname="ArqondPromiseBroken",alertstate="firing"})
        eval_time: 4m
      - expr: *PromiseBroken
        eval_time: 5m
        exp_samples: [{labels: '{instance="bad"}', value: 1}]

  - name: ArqondDemandMissed
    interval: 1m
    input_series:
      - series: arqond_demands_missed_total{job="arqond",instance="bad",status="expired",reason="bad_luck",cause="bad_luck"}
        values: 0x4 1x70
      - series: arqond_demands_missed_total{job="arqond",instance="good",status="expired",reason="bad_luck",cause="bad_luck"}
        values: 3x75
    promql_expr_test:
      - expr: &DemandMissed count by (instance) (ALERTS{alertname="ArqondDemandMissed",alertstate="firing"})
        eval_time: 4m
      - expr: *DemandMissed
        eval_time: 5m
        exp_samples: [{labels: '{instance="bad"}', value: 1}]

  - name: ArqondAttemptsSkipped
    interval: 1m
    input_series:
      - series: arqond_demand_changes_total{job="arqond",instance="bad",status="accepted",reason="attempts_skipped"}
        values: 0x4 1x70
      - series: arqond_demand_changes_total{job="arqond",instance="good",status="accepted",reason="attempts_skipped"}
        values: 3x75
      - series: arqond_attempts_skipped_total{job="arqond",instance="good",by="component"}
        values: 0x4 900x70
    promql_expr_test:
      - expr: &AttemptsSkipped count by (instance) (ALERTS{alertname="ArqondAttemptsSkipped",alertstate="firing"})
        eval_time: 4m
      - expr: *AttemptsSkipped
        eval_time: 5m
        exp_samples: [{labels: '{instance="bad"}', value: 1}]

  - name: ArqondAgreementBreached
    interval: 1m
    input_series:
      - series: arqond_agreement_intervals_total{job="arqond",instance="bad",outcome="breached"}
        values: 0x4 1x70
      - series: arqond_agreement_intervals_total{job="arqond",instance="good",outcome="breached"}
        values: 3x75
      - series: arqond_agreement_intervals_total{job="arqond",instance="bad",outcome="met"}
        values: 0x4 1x70
      - series: arqond_agreement_intervals_total{job="arqond",instance="good",outcome="met"}
        values: 0x4 1x70
    promql_expr_test:
      - expr: &AgreementBreached count by (instance) (ALERTS{alertname="ArqondAgreementBreached",alertstate="firing"})
        eval_time: 4m
      - expr: *AgreementBreached
        eval_time: 5m
        exp_samples: [{labels: '{instance="bad"}', value: 1}]

  - name: ArqondDemandsSuspended
    interval: 1m
    input_series:
      - series: arqond_demands{job="arqond",instance="bad",status="suspended"}
        values: 0x4 1x70
      - series: arqond_demands{job="arqond",instance="good",status="suspended"}
        values: 0x4 1x2 0x70
    promql_expr_test:
      - expr: &DemandsSuspended count by (instance) (ALERTS{alertname="ArqondDemandsSuspended",alertstate="firing"})
        eval_time: 9m
      - expr: *DemandsSuspended
        eval_time: 10m
        exp_samples: [{labels: '{instance="bad"}', value: 1}]

  - name: ArqondBookingAtRisk
    interval: 1m
    input_series:
      - series: arqond_demands_threatened{job="arqond",instance="bad"}
        values: 0x4 1x70
      - series: arqond_demands_threatened{job="arqond",instance="good"}
        values: 0x4 1x2 0x70
      - series: arqond_demands_at_risk{job="arqond",instance="good"}
        values: 9x75
    promql_expr_test:
      - expr: &BookingAtRisk count by (instance) (ALERTS{alertname="ArqondBookingAtRisk",alertstate="firing"})
        eval_time: 9m
      - expr: *BookingAtRisk
        eval_time: 10m
        exp_samples: [{labels: '{instance="bad"}', value: 1}]

  - name: a cancellation breaks a promise, whoever caused it, and a revision or a risk does not
    interval: 1m
    input_series:
      - series: arqond_demand_changes_total{job="arqond",instance="good",status="accepted",reason="at_risk"}
        values: 0x4 1x70
      - series: arqond_demand_changes_total{job="arqond",instance="good",status="accepted",reason="amended"}
        values: 0x4 1x70
      - series: arqond_demand_changes_total{job="arqond",instance="good",status="accepted",reason="maintenance"}
        values: 0x4 1x70
      - series: arqond_demand_changes_total{job="arqond",instance="good",status="accepted",reason="preempted"}
        values: 0x4 1x70
      - series: arqond_demand_changes_total{job="arqond",instance="bad",status="cancelled",reason="maintenance"}
        values: 0x4 1x70
      - series: arqond_demand_changes_total{job="arqond",instance="bad",status="cancelled",reason="preempted"}
        values: 0x4 1x70
    promql_expr_test:
      - expr: *PromiseBroken
        eval_time: 5m
        exp_samples: [{labels: '{instance="bad"}', value: 2}]

  - name: maintenance raises no alert
    interval: 1m
    input_series:
      - series: arqond_component_in_maintenance{job="arqond",instance="one",component="egi-a",kind="egi"}
        values: 1x75
      - series: arqond_component_reserved_ratio{job="arqond",instance="one",component="egi-a",kind="egi"}
        values: 1x75
      - series: up{job="arqond",instance="one"}
        values: 1x75
    promql_expr_test:
      - expr: ALERTS
        eval_time: 60m

  - name: ArqondComponentDown
    interval: 1m
    input_series:
      - series: arqond_component_up{job="arqond",instance="bad",component="egi-a",kind="egi"}
        values: 1x4 0x70
      - series: arqond_component_up{job="arqond",instance="good",component="egi-a",kind="egi"}
        values: 1x75
      - series: arqond_component_up{job="arqond",instance="bad",component="alice",kind="end_node"}
        values: 0+0x75
      - series: arqond_component_up{job="arqond",instance="good",component="alice",kind="end_node"}
        values: 0+0x75
      - series: arqond_network_drained{job="arqond",instance="bad"}
        values: 0+0x75
      - series: arqond_network_drained{job="arqond",instance="good"}
        values: 0+0x75
    promql_expr_test:
      - expr: &ComponentDown count by (instance) (ALERTS{alertname="ArqondComponentDown",alertstate="firing"})
        eval_time: 5m
      - expr: *ComponentDown
        eval_time: 6m
        exp_samples: [{labels: '{instance="bad"}', value: 1}]

  - name: ArqondLowYield
    interval: 1m
    input_series:
      - series: arqond_low_yield_paths{job="arqond",instance="bad"}
        values: 0x4 1x70
      - series: arqond_low_yield_paths{job="arqond",instance="good"}
        values: "0x75"
    promql_expr_test:
      - expr: &LowYield count by (instance) (ALERTS{alertname="ArqondLowYield",alertstate="firing"})
        eval_time: 4m
      - expr: *LowYield
        eval_time: 5m
        exp_samples: [{labels: '{instance="bad"}', value: 1}]

  - name: ArqondKeepsSkipping
    interval: 1m
    input_series:
      - series: arqond_attempts_skipped_total{job="arqond",instance="bad",by="component"}
        values: 0x4 10+10x70
      - series: arqond_attempts_skipped_total{job="arqond",instance="good",by="component"}
        values: 0x4 10+10x5 60x64
    promql_expr_test:
      - expr: &KeepsSkipping count by (instance) (ALERTS{alertname="ArqondKeepsSkipping",alertstate="firing"})
        eval_time: 19m
      - expr: *KeepsSkipping
        eval_time: 20m
        exp_samples: [{labels: '{instance="bad"}', value: 1}]

  - name: ArqondScheduleUnacknowledged
    interval: 1m
    input_series:
      - series: arqond_schedules_unacknowledged_total{job="arqond",instance="bad"}
        values: 0x4 1x70
      - series: arqond_schedules_unacknowledged_total{job="arqond",instance="good"}
        values: 3x75
    promql_expr_test:
      - expr: &ScheduleUnacknowledged count by (instance) (ALERTS{alertname="ArqondScheduleUnacknowledged",alertstate="firing"})
        eval_time: 4m
      - expr: *ScheduleUnacknowledged
        eval_time: 5m
        exp_samples: [{labels: '{instance="bad"}', value: 1}]

  - name: ArqondClockOffset
    interval: 1m
    input_series:
      - series: arqond_peer_clock_offset_seconds{job="arqond",instance="bad",peer="hub-a"}
        values: 0x4 -0.03x70
      - series: arqond_peer_clock_offset_seconds{job="arqond",instance="good",peer="hub-a"}
        values: 0.02x75
      - series: arqond_max_clock_offset_seconds{job="arqond",instance="bad"}
        values: 0.05x75
      - series: arqond_max_clock_offset_seconds{job="arqond",instance="good"}
        values: 0.05x75
    promql_expr_test:
      - expr: &ClockOffset count by (instance) (ALERTS{alertname="ArqondClockOffset",alertstate="firing"})
        eval_time: 9m
      - expr: *ClockOffset
        eval_time: 10m
        exp_samples: [{labels: '{instance="bad"}', value: 1}]

  - name: ArqondCalibrationUnplanned
    interval: 1m
    input_series:
      - series: arqond_calibrations_unplanned{job="arqond",instance="bad"}
        values: 0x4 1x70
      - series: arqond_calibrations_unplanned{job="arqond",instance="good"}
        values: 1 0x75
    promql_expr_test:
      - expr: &CalibrationUnplanned count by (instance) (ALERTS{alertname="ArqondCalibrationUnplanned",alertstate="firing"})
        eval_time: 9m
      - expr: *CalibrationUnplanned
        eval_time: 10m
        exp_samples: [{labels: '{instance="bad"}', value: 1}]

  - name: ArqondComponentFull
    interval: 1m
    input_series:
      - series: arqond_component_reserved_ratio{job="arqond",instance="bad",component="egi-a",kind="egi"}
        values: 0.5x4 0.95x70
      - series: arqond_component_reserved_ratio{job="arqond",instance="good",component="egi-a",kind="egi"}
        values: 0.85x75
    promql_expr_test:
      - expr: &ComponentFull count by (instance) (ALERTS{alertname="ArqondComponentFull",alertstate="firing"})
        eval_time: 34m
      - expr: *ComponentFull
        eval_time: 35m
        exp_samples: [{labels: '{instance="bad"}', value: 1}]

  - name: ArqondRestarting
    interval: 1m
    input_series:
      - series: process_start_time_seconds{job="arqond",instance="bad"}
        values: 1 1 1 2 3 4x70
      - series: process_start_time_seconds{job="arqond",instance="good"}
        values: 1 1 2x70
    promql_expr_test:
      - expr: &Restarting count by (instance) (ALERTS{alertname="ArqondRestarting",alertstate="firing"})
        eval_time: 4m
      - expr: *Restarting
        eval_time: 5m
        exp_samples: [{labels: '{instance="bad"}', value: 1}]

  - name: ArqondWorkerLost
    interval: 1m
    input_series:
      - series: arqond_worker_losses_total{job="arqond",instance="bad",role="schedule"}
        values: 0x4 1x70
      - series: arqond_worker_losses_total{job="arqond",instance="good",role="schedule"}
        values: 3x75
    promql_expr_test:
      - expr: &WorkerLost count by (instance) (ALERTS{alertname="ArqondWorkerLost",alertstate="firing"})
        eval_time: 4m
      - expr: *WorkerLost
        eval_time: 5m
        exp_samples: [{labels: '{instance="bad"}', value: 1}]

  - name: ArqondSlackLow
    interval: 1m
    input_series:
      - series: arqond_schedule_slack_seconds{job="arqond",instance="bad"}
        values: 50x4 5x70
      - series: arqond_schedule_slack_seconds{job="arqond",instance="good"}
        values: 15x75
      - series: arqond_interval_seconds{job="arqond",instance="bad"}
        values: 30x75
      - series: arqond_interval_seconds{job="arqond",instance="good"}
        values: 30x75
    promql_expr_test:
      - expr: &SlackLow count by (instance) (ALERTS{alertname="ArqondSlackLow",alertstate="firing"})
        eval_time: 9m
      - expr: *SlackLow
        eval_time: 10m
        exp_samples: [{labels: '{instance="bad"}', value: 1}]

  - name: ArqondBonusCutOff
    interval: 1m
    input_series:
      - series: arqond_bonus_cutoffs_total{job="arqond",instance="bad"}
        values: 0+2x75
      - series: arqond_bonus_cutoffs_total{job="arqond",instance="good"}
        values: 0+0.5x75
      - series: arqond_schedules_published_total{job="arqond",instance="bad"}
        values: 0+2x75
      - series: arqond_schedules_published_total{job="arqond",instance="good"}
        values: 0+2x75
    promql_expr_test:
      - expr: &BonusCutOff count by (instance) (ALERTS{alertname="ArqondBonusCutOff",alertstate="firing"})
        eval_time: 30m
      - expr: *BonusCutOff
        eval_time: 31m
        exp_samples: [{labels: '{instance="bad"}', value: 1}]

  - name: The overdue schedules that a run begins with raise no alert
    interval: 1m
    input_series:
      - series: process_start_time_seconds{job="arqond",instance="good"}
        values: "0x200"
      - series: arqond_interval_seconds{job="arqond",instance="good"}
        values: 86400x200
      - series: arqond_schedule_slack_seconds{job="arqond",instance="good"}
        values: 20000x200
      - series: arqond_bonus_cutoffs_total{job="arqond",instance="good"}
        values: 0 1x200
      - series: arqond_schedules_published_total{job="arqond",instance="good"}
        values: 0 1x200
    promql_expr_test:
      - expr: count_over_time(ALERTS{instance="good",alertstate="firing"}[200m])
        eval_time: 200m

  - name: A run that is no longer young is held to its slack and its bonus phases
    interval: 1m
    input_series:
      - series: process_start_time_seconds{job="arqond",instance="bad"}
        values: "0x200"
      - series: arqond_interval_seconds{job="arqond",instance="bad"}
        values: 30x200
      - series: arqond_schedule_slack_seconds{job="arqond",instance="bad"}
        values: 5x200
      - series: arqond_bonus_cutoffs_total{job="arqond",instance="bad"}
        values: 0+2x200
      - series: arqond_schedules_published_total{job="arqond",instance="bad"}
        values: 0+2x200
    promql_expr_test:
      - expr: *SlackLow
        eval_time: 6m
        exp_samples: [{labels: '{instance="bad"}', value: 1}]
      - expr: *BonusCutOff
        eval_time: 150m
        exp_samples: [{labels: '{instance="bad"}', value: 1}]

  - name: ArqondAdmissionSaturated
    interval: 1m
    input_series:
      - series: arqond_scheduler_phase_seconds_sum{job="arqond",instance="bad",phase="admission"}
        values: 0+58x75
      - series: arqond_scheduler_phase_seconds_sum{job="arqond",instance="good",phase="admission"}
        values: 0+30x75
    promql_expr_test:
      - expr: &AdmissionSaturated count by (instance) (ALERTS{alertname="ArqondAdmissionSaturated",alertstate="firing"})
        eval_time: 14m
      - expr: *AdmissionSaturated
        eval_time: 15m
        exp_samples: [{labels: '{instance="bad"}', value: 1}]

  - name: ArqondOverloaded
    interval: 1m
    input_series:
      - series: arqond_overloaded{job="arqond",instance="bad"}
        values: 0x4 1x70
      - series: arqond_overloaded{job="arqond",instance="good"}
        values: 0x4 1 0x70
    promql_expr_test:
      - expr: &Overloaded count by (instance) (ALERTS{alertname="ArqondOverloaded",alertstate="firing"})
        eval_time: 6m
      - expr: *Overloaded
        eval_time: 7m
        exp_samples: [{labels: '{instance="bad"}', value: 1}]

  - name: ArqondOpenFilesShort
    interval: 1m
    input_series:
      - series: arqond_open_files_short{job="arqond",instance="bad"}
        values: 0x4 1x70
      - series: arqond_open_files_short{job="arqond",instance="good"}
        values: 0x75
    promql_expr_test:
      - expr: &OpenFilesShort count by (instance) (ALERTS{alertname="ArqondOpenFilesShort",alertstate="firing"})
        eval_time: 4m
      - expr: *OpenFilesShort
        eval_time: 5m
        exp_samples: [{labels: '{instance="bad"}', value: 1}]

  - name: ArqondWorkerCannotStart
    interval: 1m
    input_series:
      - series: arqond_worker_start_failures_total{job="arqond",instance="bad"}
        values: 0x4 1+1x70
      - series: arqond_worker_start_failures_total{job="arqond",instance="good"}
        values: 0x4 1x70
    promql_expr_test:
      - expr: &WorkerCannotStart count by (instance) (ALERTS{alertname="ArqondWorkerCannotStart",alertstate="firing"})
        eval_time: 7m
      - expr: *WorkerCannotStart
        eval_time: 8m
        exp_samples: [{labels: '{instance="bad"}', value: 1}]

  - name: ArqondReloadFailed
    interval: 1m
    input_series:
      - series: arqond_config_last_reload_successful{job="arqond",instance="bad"}
        values: 1x4 0x70
      - series: arqond_config_last_reload_successful{job="arqond",instance="good"}
        values: 1x75
    promql_expr_test:
      - expr: &ReloadFailed count by (instance) (ALERTS{alertname="ArqondReloadFailed",alertstate="firing"})
        eval_time: 4m
      - expr: *ReloadFailed
        eval_time: 5m
        exp_samples: [{labels: '{instance="bad"}', value: 1}]

  - name: ArqondRestartNeeded
    interval: 1m
    input_series:
      - series: arqond_config_restart_needed{job="arqond",instance="bad"}
        values: 0x4 1x70
      - series: arqond_config_restart_needed{job="arqond",instance="good"}
        values: 0x4 1x5 0x65
    promql_expr_test:
      - expr: &RestartNeeded count by (instance) (ALERTS{alertname="ArqondRestartNeeded",alertstate="firing"})
        eval_time: 19m
      - expr: *RestartNeeded
        eval_time: 20m
        exp_samples: [{labels: '{instance="bad"}', value: 1}]

  - name: ArqondBadKeyFile
    interval: 1m
    input_series:
      - series: arqond_bad_key_files{job="arqond",instance="bad"}
        values: 0x4 1x70
      - series: arqond_bad_key_files{job="arqond",instance="good"}
        values: 0+0x75
    promql_expr_test:
      - expr: &BadKeyFile count by (instance) (ALERTS{alertname="ArqondBadKeyFile",alertstate="firing"})
        eval_time: 4m
      - expr: *BadKeyFile
        eval_time: 5m
        exp_samples: [{labels: '{instance="bad"}', value: 1}]

  - name: ArqondUnknownKey
    interval: 1m
    input_series:
      - series: arqond_handshakes_refused_total{job="arqond",instance="bad"}
        values: 0x4 1x70
      - series: arqond_handshakes_refused_total{job="arqond",instance="good"}
        values: 3x75
    promql_expr_test:
      - expr: &UnknownKey count by (instance) (ALERTS{alertname="ArqondUnknownKey",alertstate="firing"})
        eval_time: 4m
      - expr: *UnknownKey
        eval_time: 5m
        exp_samples: [{labels: '{instance="bad"}', value: 1}]

  - name: a job that is not scraped at all is down
    interval: 1m
    alert_rule_test:
      - alertname: ArqondDown
        eval_time: 2m
        exp_alerts:
          - exp_labels: {job: arqond, severity: critical}
            exp_annotations:
              summary: The controller does not answer. Agents serve only the schedules that they hold.

  - name: what is drained may be down
    interval: 1m
    input_series:
      - series: arqond_component_up{instance="a",component="link-1",kind="backbone"}
        values: 0+0x5
      - series: arqond_component_up{instance="a",component="link-2",kind="backbone"}
        values: 0+0x5
      - series: arqond_component_drained{instance="a",component="link-2",kind="backbone"}
        values: 1x5
      - series: arqond_component_up{instance="b",component="link-1",kind="backbone"}
        values: 0+0x5
      - series: arqond_network_drained{instance="b"}
        values: 1x5
    alert_rule_test:
      - alertname: ArqondComponentDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: {instance: a, component: link-1, kind: backbone, severity: warning}
            exp_annotations: {summary: The backbone link-1 is down.}

  - name: a breach, and a failed write between two scrapes, are told and then clear
    interval: 1m
    input_series:
      - series: arqond_demand_changes_total{status="expired",reason="breached"}
        values: 0 0 1x20
      - series: arqond_write_failures_total{instance="a"}
        values: 0 0 1x20
      - series: arqond_storage_ok{instance="a"}
        values: 1x22
    promql_expr_test:
      - expr: &brief count by (alertname) (ALERTS{alertname!="ArqondDown",alertstate="firing"})
        eval_time: 2m
        exp_samples:
          - {labels: '{alertname="ArqondPromiseBroken"}', value: 1}
          - {labels: '{alertname="ArqondStorageFailing"}', value: 1}
      - expr: *brief
        eval_time: 15m

  - name: what is counted before the first scrape after a long outage is told, and then clears
    interval: 1m
    input_series:
      - series: process_start_time_seconds{job="arqond",instance="a"}
        values: 0x4 stale _x14 1170x20
      - series: arqond_schedules_late_total{job="arqond",instance="a"}
        values: &outage 0x4 stale _x14 1x20
      - series: arqond_write_failures_total{job="arqond",instance="a"}
        values: *outage
      - series: arqond_demands_missed_total{job="arqond",instance="a",status="expired",reason="bad_luck",cause="bad_luck"}
        values: *outage
      - series: arqond_demand_changes_total{job="arqond",instance="a",status="accepted",reason="attempts_skipped"}
        values: *outage
      - series: arqond_demand_changes_total{status="expired",reason="breached",job="arqond",instance="a"}
        values: *outage
      - series: arqond_demand_changes_total{status="cancelled",reason="no_path",job="arqond",instance="a"}
        values: *outage
      - series: arqond_agreement_intervals_total{outcome="breached",job="arqond",instance="a"}
        values: *outage
      - series: arqond_schedules_unacknowledged_total{job="arqond",instance="a"}
        values: *outage
      - series: arqond_worker_losses_total{role="schedule",job="arqond",instance="a"}
        values: *outage
      - series: arqond_handshakes_refused_total{job="arqond",instance="a"}
        values: *outage
    promql_expr_test:
      - expr: &counted count by (alertname) (ALERTS{alertname!="ArqondDown",alertstate="firing"})
        eval_time: 19m
      - expr: *counted
        eval_time: 20m
        exp_samples: &every_counter
          - {labels: '{alertname="ArqondScheduleLate"}', value: 1}
          - {labels: '{alertname="ArqondStorageFailing"}', value: 1}
          - {labels: '{alertname="ArqondPromiseBroken"}', value: 2}
          - {labels: '{alertname="ArqondDemandMissed"}', value: 1}
          - {labels: '{alertname="ArqondAttemptsSkipped"}', value: 1}
          - {labels: '{alertname="ArqondAgreementBreached"}', value: 1}
          - {labels: '{alertname="ArqondScheduleUnacknowledged"}', value: 1}
          - {labels: '{alertname="ArqondWorkerLost"}', value: 1}
          - {labels: '{alertname="ArqondUnknownKey"}', value: 1}
      - expr: *counted
        eval_time: 30m

  - name: so is a count that is the same before and after a short restart
    interval: 1m
    input_series:
      - series: process_start_time_seconds{job="arqond",instance="a"}
        values: 0x14 stale 930x20
      - series: arqond_schedules_late_total{job="arqond",instance="a"}
        values: &same 1x14 stale 1x20
      - series: arqond_write_failures_total{job="arqond",instance="a"}
        values: *same
      - series: arqond_demands_missed_total{job="arqond",instance="a",status="expired",reason="bad_luck",cause="bad_luck"}
        values: *same
      - series: arqond_demand_changes_total{job="arqond",instance="a",status="accepted",reason="attempts_skipped"}
        values: *same
      - series: arqond_demand_changes_total{status="expired",reason="breached",job="arqond",instance="a"}
        values: *same
      - series: arqond_demand_changes_total{status="cancelled",reason="no_path",job="arqond",instance="a"}
        values: *same
      - series: arqond_agreement_intervals_total{outcome="breached",job="arqond",instance="a"}
        values: *same
      - series: arqond_schedules_unacknowledged_total{job="arqond",instance="a"}
        values: *same
      - series: arqond_worker_losses_total{role="schedule",job="arqond",instance="a"}
        values: *same
      - series: arqond_handshakes_refused_total{job="arqond",instance="a"}
        values: *same
    promql_expr_test:
      - expr: *counted
        eval_time: 15m
      - expr: *counted
        eval_time: 16m
        exp_samples: *every_counter
      - expr: *counted
        eval_time: 26m

  - name: a restart with nothing counted is quiet, and wakes no old count of another instance
    interval: 1m
    input_series:
      - series: process_start_time_seconds{job="arqond",instance="a"}
        values: 0x14 stale 930x20
      - series: arqond_agreement_intervals_total{outcome="breached",job="arqond",instance="a"}
        values: 1x14 stale 0x20
      - series: process_start_time_seconds{job="arqond",instance="b"}
        values: "0x36"
      - series: arqond_agreement_intervals_total{outcome="breached",job="arqond",instance="b"}
        values: 1x36
    promql_expr_test:
      - expr: *counted
        eval_time: 16m
