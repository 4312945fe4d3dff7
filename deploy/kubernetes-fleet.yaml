# Three servers that host many sites from one bucket, take deploys, and order their certificates.
# Put your bucket and your name into the arguments, and the bucket's keys into a Secret:
#   kubectl create secret generic bucket --from-literal=AWS_REGION=eu-west-1 \
#     --from-literal=AWS_ACCESS_KEY_ID=... --from-literal=AWS_SECRET_ACCESS_KEY=...
apiVersion: apps/v1
kind: Deployment
metadata:
  name: sites
spec:
  replicas: 3
  strategy:
    rollingUpdate: { maxUnavailable: 0, maxSurge: 1 }
  selector:
    matchLabels: { app: sites }
  template:
    metadata:
      labels: { app: sites }
    spec:
      terminationGracePeriodSeconds: 45
      automountServiceAccountToken: false
      volumes:
        # The copies of sites, and as much again for uploads and their builds.
        - name: state
          emptyDir: { sizeLimit: 16Gi }
      containers:
        - name: kawipiko
          # The Containerfile's target `server`, which listens for plain HTTP on 8080.
          image: registry.example/kawipiko:1
          args:
            - --sites=s3://bucket/sites
            - --publish-tokens=s3://bucket/sites/tokens
            - --domain=example.org
            - --auto-https
            - --bind-tls=:443
            - --publish-bind=:8443
            - --state-dir=/state
            - --limit-cache=8192
            - --seccomp-enable
            - --metrics-bind=:9090
          envFrom:
            - secretRef: { name: bucket }
          volumeMounts:
            - { name: state, mountPath: /state }
          ports:
            - { name: http, containerPort: 8080 }
            - { name: https, containerPort: 443 }
            - { name: publishing, containerPort: 8443 }
            - { name: metrics, containerPort: 9090 }
          startupProbe:
            httpGet: { path: /__/heartbeat, port: http }
            periodSeconds: 1
            failureThreshold: 120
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
            requests: { cpu: 250m, memory: 512Mi }
            limits: { memory: 2Gi }
          securityContext:
            runAsNonRoot: true
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: { drop: ["ALL"] }
            seccompProfile: { type: RuntimeDefault }
      securityContext:
        # Redirects to HTTPS name the port that the server listens on, so that must be 443.
        sysctls:
          - { name: net.ipv4.ip_unprivileged_port_start, value: "0" }
---
apiVersion: v1
kind: Service
metadata:
  name: sites
spec:
  type: LoadBalancer
  selector: { app: sites }
  ports:
    - { name: http, port: 80, targetPort: http }
    - { name: https, port: 443, targetPort: https }
    - { name: publishing, port: 8443, targetPort: publishing }
