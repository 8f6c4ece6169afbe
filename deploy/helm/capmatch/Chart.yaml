apiVersion: v2
name: capmatch
description: A capmatch coordinator, sites, or both
version: 0.1.0
appVersion: "0.1.0"
# One load balancer for TCP and UDP together.
kubeVersion: ">=1.26.0-0"
