# Critical: the mesh cannot react to change. Warning: it reacts, but something needs a look.
groups:
  - name: meshloom-controller
    rules:
      - alert: MeshloomControllerDown
        expr: up{job="meshloom"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The controller does not answer. Routers keep forwarding on the last plan.
      - alert: MeshloomBrokerUnreachable
        expr: meshloom_broker_connected == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The controller cannot reach the broker. `meshloom status` gives the cause.
      - alert: MeshloomStoreFailing
        expr: meshloom_store_writable == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The store cannot be written, so nothing is sent to routers. Check the disk.
      - alert: MeshloomMeshSilent
        expr: meshloom_mode{mode="holding"} == 1 and on (instance) meshloom_broker_connected == 1 and on (instance) meshloom_store_writable == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Most of the mesh is silent, and the controller holds its plan.
      - alert: MeshloomSecondController
        expr: meshloom_mode{mode="standby"} == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: This controller stands by, because another has run this mesh.
      - alert: MeshloomLeftPaused
        expr: meshloom_mode{mode="paused"} == 1
        for: 2h
        labels: {severity: warning}
        annotations:
          summary: The controller has been paused for two hours and repairs nothing. Run `meshloom resume`.
      - alert: MeshloomReloadFailed
        expr: meshloom_config_valid == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The config file is bad, so the next start would fail. Run `meshloom controller --check`.
      - alert: MeshloomMessagesDropped
        expr: increase(meshloom_messages_dropped_total{reason!~"stale|retained"}[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Messages keep being dropped ({{ $labels.reason }}). The log names the sender."

  - name: meshloom-mesh
    rules:
      - alert: MeshloomNodeOffline
        # While the controller holds, one alert above speaks for all nodes.
        expr: meshloom_node_online == 0 unless on (instance) meshloom_mode{mode="holding"} == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Node {{ $labels.node }} does not report."
      - alert: MeshloomNodeOutOfSync
        expr: meshloom_node_in_sync == 0 and meshloom_node_online == 1 and on (instance) meshloom_mode{mode="active"} == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Node {{ $labels.node }} does not run the plan. `meshloom nodes` gives the cause."
      - alert: MeshloomLinksHeldDown
        expr: meshloom_links{state="held_down"} > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} links are left out because they flap or failed a rollout."
      - alert: MeshloomDemandUnserved
        expr: 1 - meshloom_demand_served_mbps / meshloom_demand_asked_mbps > 0.05
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of demand is not served. `meshloom routes` gives the causes."
      - alert: MeshloomPromiseBroken
        expr: meshloom_promises_broken > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} demands get less than the plan promises. `meshloom routes` shows which."
      - alert: MeshloomWarnings
        expr: meshloom_warnings{kind!="delivery"} > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Something that was asked for is not in force ({{ $labels.kind }}). `meshloom status` says what."
      - alert: MeshloomPlanningFails
        expr: increase(meshloom_solves_total{result="failed"}[15m]) > 2
        labels: {severity: critical}
        annotations:
          summary: The planner keeps finding no plan. `meshloom status` gives the cause.
      - alert: MeshloomRollbacksRepeat
        expr: increase(meshloom_rollouts_total{outcome="rolled_back"}[30m]) > 2
        labels: {severity: warning}
        annotations:
          summary: Rollouts keep being rolled back. `meshloom history` gives the causes.
