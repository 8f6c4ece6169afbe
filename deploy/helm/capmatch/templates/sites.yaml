{{- range $site := .Values.sites }}
{{- $name := printf "%s-site-%s" $.Release.Name (required "give each site a name" $site.name) }}
{{- $labels := dict "app.kubernetes.io/name" "capmatch" "app.kubernetes.io/instance" $name | toJson }}
{{- $image := required "set image" $.Values.image | quote }}
---
# A site only dials out, so it has no service and nothing to probe.
apiVersion: apps/v1
kind: StatefulSet
metadata: {name: {{ $name }}, labels: {{ $labels }}}
spec:
  replicas: 1
  serviceName: {{ $name }}
  podManagementPolicy: Parallel
  selector: {matchLabels: {{ $labels }}}
  template:
    metadata: {labels: {{ $labels }}}
    spec:
      {{- include "capmatch.pod" $ | nindent 6 }}
      initContainers:
        - name: join
          image: {{ $image }}
          command:
            - sh
            - -ec
            - |
              [ -f /state/site/membership.toml ] || capmatch-client join /secret/invitation --state /state/site
              [ -z "$1" ] || printf %s "$1" >/state/site/policy.toml
            - sh
            - {{ $site.policy | default "" | quote }}
          {{- include "capmatch.container" $ | nindent 10 }}
      containers:
        - name: run
          image: {{ $image }}
          command: [capmatch-client, run, --state=/state/site, --data=/data]
          resources: {{ $site.resources | default dict | toJson }}
          {{- include "capmatch.container" $ | nindent 10 }}
      {{- $data := required "give each site a dataClaim" $site.dataClaim }}
      {{- $secret := required "give each site an invitationSecret" $site.invitationSecret }}
      {{- include "capmatch.volumes" (list $data $secret) | nindent 6 }}
  {{- include "capmatch.state" (list $ "1Gi") | nindent 2 }}
{{- end }}
