# A coordinator on a GPU and one site. In a real study each site installs its own release, without the coordinator.
image: registry.example/capmatch:0.1.0

coordinator:
  enabled: true
  host: study.example.org
  dataClaim: labelled-recordings
  dashboardSecret: capmatch-dashboard
  initOptions: ["--test-wearers=7,9"]
  image: registry.example/capmatch:0.1.0-cuda
  gpus: 1

sites:
  - name: north
    dataClaim: north-recordings
    invitationSecret: north-invitation
    policy: |
      min_cohort = 5
      exchanges = ["weights", "features"]
