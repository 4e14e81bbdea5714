# One run on a cluster that the Dask operator makes for it.
# The secret pmdask-s3 holds AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY.
# pmdask does not start this cluster, so it has no TLS, and any pod that reaches it can run code
# with those credentials. Run it in a namespace whose network policy keeps other pods out.
apiVersion: kubernetes.dask.org/v1
kind: DaskJob
metadata:
  name: pmdask
spec:
  job:
    spec:
      restartPolicy: OnFailure
      containers:
        - name: job
          image: pmdask:0.2.0
          # The operator sets DASK_SCHEDULER_ADDRESS.
          args:
            - run
            - s3://my-bucket/rain.zarr
            - s3://my-bucket/levels.zarr
            - --scheduler=$(DASK_SCHEDULER_ADDRESS)
            - --worker-timeout=900
          envFrom:
            - secretRef:
                name: pmdask-s3
  cluster:
    spec:
      worker:
        replicas: 16
        spec:
          containers:
            - name: worker
              image: pmdask:0.2.0
              command: [dask, worker, --name=$(DASK_WORKER_NAME), --nthreads=1]
              envFrom:
                - secretRef:
                    name: pmdask-s3
              resources:
                requests: {cpu: "1", memory: 2Gi}
                limits: {memory: 2Gi}
      scheduler:
        spec:
          containers:
            - name: scheduler
              image: pmdask:0.2.0
              command: [dask, scheduler, --no-dashboard]
              ports:
                - {name: tcp-comm, containerPort: 8786, protocol: TCP}
              readinessProbe:
                tcpSocket: {port: tcp-comm}
        service:
          type: ClusterIP
          selector:
            dask.org/cluster-name: pmdask
            dask.org/component: scheduler
          ports:
            - {name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP}
