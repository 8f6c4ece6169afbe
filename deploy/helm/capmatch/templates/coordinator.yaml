{{- if .Values.coordinator.enabled }}
{{- $coordinator := .Values.coordinator }}
{{- $name := printf "%s-coordinator" .Release.Name }}
{{- $labels := dict "app.kubernetes.io/name" "capmatch" "app.kubernetes.io/instance" $name | toJson }}
{{- $image := required "set image" .Values.image | quote }}
{{- $resources := deepCopy $coordinator.resources }}
{{- if $coordinator.gpus }}
{{- $resources = merge $resources (dict "limits" (dict "nvidia.com/gpu" (toString $coordinator.gpus))) }}
{{- end }}
apiVersion: v1
kind: Service
metadata: {name: {{ $name }}, labels: {{ $labels }}}
spec:
  type: {{ $coordinator.serviceType }}
  selector: {{ $labels }}
  ports:
    - {name: grpc, port: {{ $coordinator.port }}, protocol: TCP}
    - {name: quic, port: {{ $coordinator.port }}, protocol: UDP}
---
apiVersion: v1
kind: Service
metadata: {name: {{ $name }}-dashboard, labels: {{ $labels }}}
spec:
  clusterIP: None
  selector: {{ $labels }}
  ports:
    - {name: dashboard, port: 9464}
---
apiVersion: apps/v1
kind: StatefulSet
metadata: {name: {{ $name }}, labels: {{ $labels }}}
spec:
  replicas: 1
  serviceName: {{ $name }}-dashboard
  # By default a pod that is not ready is never replaced, not even by a mended one.
  podManagementPolicy: Parallel
  selector: {matchLabels: {{ $labels }}}
  template:
    metadata: {labels: {{ $labels }}}
    spec:
      {{- include "capmatch.pod" . | nindent 6 }}
      initContainers:
        - name: init
          image: {{ $image }}
          command: [sh, -c, '[ -f /state/study/study.toml ] || exec capmatch init /state/study "$@"', sh]
          args:
            - --data=/data
            - {{ printf "--host=%s" (required "set coordinator.host" $coordinator.host) | quote }}
            - --listen=0.0.0.0:{{ $coordinator.port }}
            {{- range $coordinator.initOptions }}
            - {{ quote . }}
            {{- end }}
          {{- include "capmatch.container" . | nindent 10 }}
      containers:
        - name: serve
          image: {{ $coordinator.image | default .Values.image | quote }}
          args: [serve, /state/study, --dashboard=0.0.0.0:9464, --dashboard-password-file=/secret/password]
          ports:
            - {name: grpc, containerPort: {{ $coordinator.port }}, protocol: TCP}
            - {name: quic, containerPort: {{ $coordinator.port }}, protocol: UDP}
            - {name: dashboard, containerPort: 9464}
          readinessProbe: {httpGet: {path: /healthz, port: dashboard}, timeoutSeconds: 5}
          livenessProbe: {httpGet: {path: /healthz, port: dashboard}, timeoutSeconds: 5, failureThreshold: 12}
          resources: {{ toJson $resources }}
          {{- include "capmatch.container" . | nindent 10 }}
        # For invite, status, export and backup, also once `serve` has finished.
        - name: admin
          image: {{ $image }}
          command: [sh, -c, 'trap exit TERM; sleep infinity & wait']
          {{- include "capmatch.container" . | nindent 10 }}
      {{- $data := required "set coordinator.dataClaim" $coordinator.dataClaim }}
      {{- $secret := required "set coordinator.dashboardSecret" $coordinator.dashboardSecret }}
      {{- include "capmatch.volumes" (list $data $secret) | nindent 6 }}
  {{- include "capmatch.state" (list . $coordinator.storage) | nindent 2 }}
{{- end }}
