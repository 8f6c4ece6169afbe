# Built from deploy/Dockerfile and pushed to your registry.
image: ""
imagePullSecrets: []
# For the volumes that hold keys, the store and the ledgers. Empty means the cluster's default.
storageClassName: ""
# For every process, such as OTEL_EXPORTER_OTLP_ENDPOINT or HTTPS_PROXY.
env: {}

coordinator:
  enabled: false
  # The name that sites dial.
  host: ""
  port: 7443
  # A claim with the labelled recordings.
  dataClaim: ""
  # A secret whose key `password` guards the dashboard and /metrics.
  dashboardSecret: ""
  # More options for `capmatch init`, which runs only once.
  initOptions: []
  serviceType: LoadBalancer
  storage: 5Gi
  # With `gpus`, give the CUDA image here.
  image: ""
  gpus: 0
  resources:
    requests: {cpu: "1", memory: 1Gi}

# Each has a `name`, a `dataClaim` with its recordings, and an `invitationSecret` whose key is `invitation`.
# It may have `policy`, the text of its policy.toml, and `resources`.
sites: []
