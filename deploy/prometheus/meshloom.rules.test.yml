# Run with: promtool test rules meshloom.rules.test.yml
# One sample a minute. In each test, controller "ok" must stay quiet.
rule_files: [meshloom.rules.yml]
evaluation_interval: 1m

tests:
  - name: a controller that stays down, but not one that restarts
    interval: 1m
    input_series:
      - {series: 'up{instance="bad",job="meshloom"}', values: 0x9}
      - {series: 'up{instance="ok",job="meshloom"}', values: 1 1 1 0 1}
    alert_rule_test:
      - {alertname: MeshloomControllerDown, eval_time: 1m}
      - alertname: MeshloomControllerDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: {instance: bad, job: meshloom, severity: critical}
            exp_annotations:
              summary: The controller does not answer. Routers keep forwarding on the last plan.

  - name: a lost broker
    interval: 1m
    input_series:
      - {series: 'meshloom_broker_connected{instance="bad"}', values: 0x9}
      - {series: 'meshloom_broker_connected{instance="ok"}', values: 1x9}
    alert_rule_test:
      - {alertname: MeshloomBrokerUnreachable, eval_time: 1m}
      - alertname: MeshloomBrokerUnreachable
        eval_time: 3m
        exp_alerts:
          - exp_labels: {instance: bad, severity: critical}
            exp_annotations:
              summary: The controller cannot reach the broker. `meshloom status` gives the cause.

  - name: a failing store
    interval: 1m
    input_series:
      - {series: 'meshloom_store_writable{instance="bad"}', values: 0x9}
      - {series: 'meshloom_store_writable{instance="ok"}', values: 1x9}
    alert_rule_test:
      - {alertname: MeshloomStoreFailing, eval_time: 0m}
      - alertname: MeshloomStoreFailing
        eval_time: 2m
        exp_alerts:
          - exp_labels: {instance: bad, severity: critical}
            exp_annotations:
              summary: The store cannot be written, so nothing is sent to routers. Check the disk.

  - name: a silent mesh, unless the broker explains it
    interval: 1m
    input_series:
      - {series: 'meshloom_mode{instance="bad",mode="holding"}', values: 1x9}
      - {series: 'meshloom_mode{instance="ok",mode="holding"}', values: 1x9}
      - {series: 'meshloom_store_writable{instance="bad"}', values: 1x9}
      - {series: 'meshloom_store_writable{instance="ok"}', values: 1x9}
      - {series: 'meshloom_broker_connected{instance="bad"}', values: 1x9}
      - {series: 'meshloom_broker_connected{instance="ok"}', values: 0x9}
    alert_rule_test:
      - {alertname: MeshloomMeshSilent, eval_time: 4m}
      - alertname: MeshloomMeshSilent
        eval_time: 6m
        exp_alerts:
          - exp_labels: {instance: bad, mode: holding, severity: critical}
            exp_annotations:
              summary: Most of the mesh is silent, and the controller holds its plan.

  - name: a second controller
    interval: 1m
    input_series:
      - {series: 'meshloom_mode{instance="bad",mode="standby"}', values: 1x9}
      - {series: 'meshloom_mode{instance="ok",mode="standby"}', values: 0x9}
    alert_rule_test:
      - {alertname: MeshloomSecondController, eval_time: 4m}
      - alertname: MeshloomSecondController
        eval_time: 6m
        exp_alerts:
          - exp_labels: {instance: bad, mode: standby, severity: warning}
            exp_annotations:
              summary: This controller stands by, because another has run this mesh.

  - name: a forgotten pause
    interval: 1m
    input_series:
      - {series: 'meshloom_mode{instance="bad",mode="paused"}', values: 1x130}
      - {series: 'meshloom_mode{instance="ok",mode="paused"}', values: 1x60 0x70}
    alert_rule_test:
      - {alertname: MeshloomLeftPaused, eval_time: 119m}
      - alertname: MeshloomLeftPaused
        eval_time: 121m
        exp_alerts:
          - exp_labels: {instance: bad, mode: paused, severity: warning}
            exp_annotations:
              summary: The controller has been paused for two hours and repairs nothing. Run `meshloom resume`.

  - name: a bad reload that nobody mends
    interval: 1m
    input_series:
      - {series: 'meshloom_config_valid{instance="bad"}', values: 0x9}
      - {series: 'meshloom_config_valid{instance="ok"}', values: 0 0 1x7}
    alert_rule_test:
      - {alertname: MeshloomReloadFailed, eval_time: 4m}
      - alertname: MeshloomReloadFailed
        eval_time: 6m
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning}
            exp_annotations:
              summary: The config file is bad, so the next start would fail. Run `meshloom controller --check`.

  - name: steady drops, but not one burst or stale reports
    interval: 1m
    input_series:
      - {series: 'meshloom_messages_dropped_total{instance="bad",reason="version"}', values: 0+12x20}
      - {series: 'meshloom_messages_dropped_total{instance="ok",reason="version"}', values: 0 0 500x18}
      - {series: 'meshloom_messages_dropped_total{instance="ok",reason="stale"}', values: 0+12x20}
    alert_rule_test:
      - {alertname: MeshloomMessagesDropped, eval_time: 9m}
      - alertname: MeshloomMessagesDropped
        eval_time: 12m
        exp_alerts:
          - exp_labels: {instance: bad, reason: version, severity: warning}
            exp_annotations:
              summary: Messages keep being dropped (version). The log names the sender.

  - name: an offline node, unless the whole mesh is silent
    interval: 1m
    input_series:
      - {series: 'meshloom_node_online{instance="bad",node="a"}', values: 0x9}
      - {series: 'meshloom_node_online{instance="ok",node="a"}', values: 0x9}
      - {series: 'meshloom_mode{instance="bad",mode="holding"}', values: 0x9}
      - {series: 'meshloom_mode{instance="ok",mode="holding"}', values: 1x9}
    alert_rule_test:
      - {alertname: MeshloomNodeOffline, eval_time: 4m}
      - alertname: MeshloomNodeOffline
        eval_time: 6m
        exp_alerts:
          - exp_labels: {instance: bad, node: a, severity: warning}
            exp_annotations:
              summary: Node a does not report.

  - name: a node out of sync, unless it is offline or only observed
    interval: 1m
    input_series:
      - {series: 'meshloom_node_in_sync{instance="bad",node="a"}', values: 0x15}
      - {series: 'meshloom_node_online{instance="bad",node="a"}', values: 1x15}
      - {series: 'meshloom_node_in_sync{instance="bad",node="b"}', values: 0x15}
      - {series: 'meshloom_node_online{instance="bad",node="b"}', values: 0x15}
      - {series: 'meshloom_mode{instance="bad",mode="active"}', values: 1x15}
      - {series: 'meshloom_node_in_sync{instance="ok",node="a"}', values: 0x15}
      - {series: 'meshloom_node_online{instance="ok",node="a"}', values: 1x15}
      - {series: 'meshloom_mode{instance="ok",mode="active"}', values: 0x15}
    alert_rule_test:
      - {alertname: MeshloomNodeOutOfSync, eval_time: 9m}
      - alertname: MeshloomNodeOutOfSync
        eval_time: 11m
        exp_alerts:
          - exp_labels: {instance: bad, node: a, severity: warning}
            exp_annotations:
              summary: Node a does not run the plan. `meshloom nodes` gives the cause.

  - name: links that stay held down
    interval: 1m
    input_series:
      - {series: 'meshloom_links{instance="bad",state="held_down"}', values: 2x40}
      - {series: 'meshloom_links{instance="ok",state="held_down"}', values: 2x10 0x30}
    alert_rule_test:
      - {alertname: MeshloomLinksHeldDown, eval_time: 29m}
      - alertname: MeshloomLinksHeldDown
        eval_time: 31m
        exp_alerts:
          - exp_labels: {instance: bad, state: held_down, severity: warning}
            exp_annotations:
              summary: 2 links are left out because they flap or failed a rollout.

  - name: unserved demand, but not a mesh without demand
    interval: 1m
    input_series:
      - {series: 'meshloom_demand_asked_mbps{instance="bad"}', values: 100x20}
      - {series: 'meshloom_demand_served_mbps{instance="bad"}', values: 75x20}
      - {series: 'meshloom_demand_asked_mbps{instance="ok"}', values: 0x20}
      - {series: 'meshloom_demand_served_mbps{instance="ok"}', values: 0x20}
    alert_rule_test:
      - {alertname: MeshloomDemandUnserved, eval_time: 14m}
      - alertname: MeshloomDemandUnserved
        eval_time: 16m
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning}
            exp_annotations:
              summary: 25% of demand is not served. `meshloom routes` gives the causes.

  - name: repeated failures to plan
    interval: 1m
    input_series:
      - {series: 'meshloom_solves_total{instance="bad",result="failed"}', values: 0x15 1+1x9}
      - {series: 'meshloom_solves_total{instance="ok",result="failed"}', values: 0x15 1x9}
    alert_rule_test:
      - {alertname: MeshloomPlanningFails, eval_time: 16m}
      - alertname: MeshloomPlanningFails
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: bad, result: failed, severity: critical}
            exp_annotations:
              summary: The planner keeps finding no plan. `meshloom status` gives the cause.

  - name: repeated rollbacks
    interval: 1m
    input_series:
      - {series: 'meshloom_rollouts_total{instance="bad",outcome="rolled_back"}', values: 0x30 1+1x9}
      - {series: 'meshloom_rollouts_total{instance="ok",outcome="rolled_back"}', values: 0x30 1x9}
    alert_rule_test:
      - {alertname: MeshloomRollbacksRepeat, eval_time: 31m}
      - alertname: MeshloomRollbacksRepeat
        eval_time: 35m
        exp_alerts:
          - exp_labels: {instance: bad, outcome: rolled_back, severity: warning}
            exp_annotations:
              summary: Rollouts keep being rolled back. `meshloom history` gives the causes.

  - name: a warning that stays, but not one that passes
    interval: 1m
    input_series:
      - {series: 'meshloom_warnings{instance="bad",kind="pin"}', values: 1x15}
      - {series: 'meshloom_warnings{instance="ok",kind="demand"}', values: 0x5 2x3 0x9}
    alert_rule_test:
      - {alertname: MeshloomWarnings, eval_time: 9m}
      - alertname: MeshloomWarnings
        eval_time: 11m
        exp_alerts:
          - exp_labels: {instance: bad, kind: pin, severity: warning}
            exp_annotations:
              summary: Something that was asked for is not in force (pin). `meshloom status` says what.

  - name: a promise that stays broken, but not one that is corrected
    interval: 1m
    input_series:
      - {series: 'meshloom_promises_broken{instance="bad"}', values: 2x9}
      - {series: 'meshloom_promises_broken{instance="ok"}', values: 0 1 1 0x6}
    alert_rule_test:
      - {alertname: MeshloomPromiseBroken, eval_time: 4m}
      - alertname: MeshloomPromiseBroken
        eval_time: 6m
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning}
            exp_annotations:
              summary: 2 demands get less than the plan promises. `meshloom routes` shows which.
