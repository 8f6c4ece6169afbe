apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ name }}
data:
  sweep.toml: {{ file }}
---
apiVersion: batch/v1
kind: Job
metadata:
  name: {{ name }}
spec:
  completionMode: Indexed
  completions: {{ tasks }}
  parallelism: {{ tasks }}
  backoffLimitPerIndex: 2
  template:
    spec:
      restartPolicy: Never
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: sweep
          image: {{ image }}
          command: [capmatch, sweep, /sweep/sweep.toml]
          args: [--out, {{ out }}, --data-root, {{ data_root }}, --threads, "{{ threads }}", --task, "$(TASK)"]
          env:
            - name: TASK
              valueFrom:
                fieldRef:
                  fieldPath: metadata.annotations['batch.kubernetes.io/job-completion-index']
          resources:
            requests:
              cpu: "{{ threads }}"
              memory: 2Gi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - name: sweep
              mountPath: /sweep
              readOnly: true
            - name: volume
              mountPath: /volume
      volumes:
        - name: sweep
          configMap:
            name: {{ name }}
        - name: volume
          persistentVolumeClaim:
            claimName: {{ volume_claim }}
