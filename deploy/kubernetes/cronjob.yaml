# A nightly update. It reads only the new time steps, so one pod is enough.
# The secret pmdask-s3 holds AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY.
apiVersion: batch/v1
kind: CronJob
metadata:
  name: pmdask-update
spec:
  schedule: "30 3 * * *"
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      # The pauses between six tries outlast the lock of a pod that died.
      backoffLimit: 6
      template:
        spec:
          restartPolicy: Never
          containers:
            - name: update
              image: pmdask:0.2.0
              args: [update, s3://my-bucket/levels.zarr, --workers=2]
              envFrom:
                - secretRef:
                    name: pmdask-s3
              resources:
                requests: {cpu: "2", memory: 4Gi}
                limits: {memory: 4Gi}
              securityContext:
                runAsNonRoot: true
                readOnlyRootFilesystem: true
                allowPrivilegeEscalation: false
              volumeMounts:
                - {name: scratch, mountPath: /tmp}
          volumes:
            - {name: scratch, emptyDir: {}}
