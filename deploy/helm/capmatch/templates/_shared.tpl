{{- define "capmatch.pod" -}}
automountServiceAccountToken: false
enableServiceLinks: false
{{- with .Values.imagePullSecrets }}
imagePullSecrets: {{ toJson . }}
{{- end }}
securityContext:
  runAsNonRoot: true
  runAsUser: 65532
  runAsGroup: 65532
  fsGroup: 65532
  # Otherwise every mount would open the key files to the group.
  fsGroupChangePolicy: OnRootMismatch
  seccompProfile: {type: RuntimeDefault}
{{- end }}

{{- define "capmatch.container" -}}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: {drop: [ALL]}
volumeMounts:
  - {name: state, mountPath: /state}
  - {name: data, mountPath: /data, readOnly: true}
  - {name: secret, mountPath: /secret, readOnly: true}
  - {name: scratch, mountPath: /tmp}
env:
  - {name: CAPMATCH_LOG_FORMAT, value: json}
  {{- range $name, $value := .Values.env }}
  - {name: {{ quote $name }}, value: {{ quote $value }}}
  {{- end }}
{{- end }}

{{/* Takes a data claim and a secret. */}}
{{- define "capmatch.volumes" -}}
volumes:
  - {name: data, persistentVolumeClaim: {claimName: {{ quote (first .) }}, readOnly: true}}
  - {name: secret, secret: {secretName: {{ quote (last .) }}}}
  - {name: scratch, emptyDir: {}}
{{- end }}

{{/* Takes the root and a size. The claim outlives the release, and with it the keys and the privacy spend. */}}
{{- define "capmatch.state" -}}
volumeClaimTemplates:
  - metadata: {name: state}
    spec:
      accessModes: [ReadWriteOnce]
      {{- with (first .).Values.storageClassName }}
      storageClassName: {{ quote . }}
      {{- end }}
      resources: {requests: {storage: {{ quote (last .) }}}}
{{- end }}
