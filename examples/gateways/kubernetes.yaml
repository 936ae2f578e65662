# An API with Envoy and Postern as sidecars. It has not been applied to a cluster by the tests,
# which only start Postern with these arguments. Name your own images and issuer, then:
#
#   kubectl create configmap postern-policy --from-file=examples/library/policy.yaml --from-file=examples/library/routes.yaml
#   sed 's/127.0.0.1, port_value: 10000/0.0.0.0, port_value: 10000/' examples/gateways/envoy.yaml |
#     kubectl create configmap envoy --from-file=envoy.yaml=/dev/stdin
#   kubectl apply -f examples/gateways/kubernetes.yaml
apiVersion: apps/v1
kind: Deployment
metadata:
  name: library
spec:
  replicas: 2
  selector:
    matchLabels: {app: library}
  template:
    metadata:
      labels: {app: library}
    spec:
      securityContext: {runAsNonRoot: true, runAsUser: 65532}
      # A native sidecar (Kubernetes 1.29) starts before the other containers and stops after them.
      initContainers:
        - name: postern
          image: registry.example/postern:1.0.0
          restartPolicy: Always
          args:
            - serve
            - --policy=/etc/postern
            - --grpc=127.0.0.1:50051
            - --http=0.0.0.0:8181
            - --jwt-keys=https://id.example/jwks.json
            - --jwt-issuer=https://id.example
            - --jwt-audience=library
          startupProbe:
            httpGet: {path: /readyz, port: 8181}
            periodSeconds: 1
            failureThreshold: 60
          readinessProbe:
            httpGet: {path: /readyz, port: 8181}
          livenessProbe:
            httpGet: {path: /healthz, port: 8181}
          resources:
            requests: {cpu: 50m, memory: 64Mi}
            limits: {memory: 512Mi}
          securityContext: {allowPrivilegeEscalation: false, readOnlyRootFilesystem: true}
          # Without subPath, so that a changed ConfigMap reaches the running sidecar.
          volumeMounts:
            - {name: policy, mountPath: /etc/postern, readOnly: true}
      containers:
        - name: envoy
          image: envoyproxy/envoy:distroless-v1.36-latest
          args: [--config-path, /etc/envoy/envoy.yaml, --disable-hot-restart]
          ports:
            - {name: http, containerPort: 10000}
          volumeMounts:
            - {name: envoy, mountPath: /etc/envoy, readOnly: true}
        # It must listen on 127.0.0.1:8080 only, so that nothing can go around Envoy.
        - name: api
          image: registry.example/library:1.0.0
      volumes:
        - {name: policy, configMap: {name: postern-policy}}
        - {name: envoy, configMap: {name: envoy}}
---
apiVersion: v1
kind: Service
metadata:
  name: library
spec:
  selector: {app: library}
  ports:
    - {port: 80, targetPort: http}
---
# Port 8181 is open for the kubelet's probes, but it also answers questions about any user.
# Other pods reach Envoy alone; add a rule for whatever scrapes /metrics.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: library
spec:
  podSelector:
    matchLabels: {app: library}
  policyTypes: [Ingress]
  ingress:
    - ports: [{port: 10000}]
