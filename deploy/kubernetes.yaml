# Three replicas that follow one archive in a bucket. To deploy the site, upload a new site.cdb.
# The URL may hold credentials, so it comes from a Secret:
#   kubectl create secret generic site --from-literal=url=https://bucket.example/site.cdb
apiVersion: apps/v1
kind: Deployment
metadata:
  name: site
spec:
  replicas: 3
  strategy:
    rollingUpdate: { maxUnavailable: 0, maxSurge: 1 }
  selector:
    matchLabels: { app: site }
  template:
    metadata:
      labels: { app: site }
    spec:
      terminationGracePeriodSeconds: 45
      automountServiceAccountToken: false
      volumes:
        # The archive in service, the one before it while answers finish, and the next download.
        - name: state
          emptyDir: { sizeLimit: 4Gi }
      containers:
        - name: kawipiko
          # The Containerfile's target `server`, which holds no site.
          image: registry.example/kawipiko:1
          args:
            - --watch
            - --state-dir=/state
            - --limit-download=1024
            - --seccomp-enable
            - --metrics-bind=:9090
            - --access-log=-
          env:
            - name: KAWIPIKO_ARCHIVE
              valueFrom:
                secretKeyRef: { name: site, key: url }
          volumeMounts:
            - { name: state, mountPath: /state }
          ports:
            - { name: http, containerPort: 8080 }
            - { name: metrics, containerPort: 9090 }
          # A new pod answers once it has downloaded the archive. This allows five minutes.
          startupProbe:
            httpGet: { path: /__/heartbeat, port: http }
            periodSeconds: 2
            failureThreshold: 150
          readinessProbe:
            httpGet: { path: /__/heartbeat, port: http }
            periodSeconds: 2
          livenessProbe:
            httpGet: { path: /__/heartbeat, port: http }
            periodSeconds: 10
          lifecycle:
            # Goes on accepting until the Service has stopped sending connections.
            preStop:
              exec: { command: ["sleep", "5"] }
          resources:
            requests: { cpu: 100m, memory: 128Mi }
            limits: { memory: 512Mi }
          securityContext:
            runAsNonRoot: true
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: { drop: ["ALL"] }
            seccompProfile: { type: RuntimeDefault }
---
apiVersion: v1
kind: Service
metadata:
  name: site
spec:
  selector: { app: site }
  ports:
    - { name: http, port: 80, targetPort: http }
