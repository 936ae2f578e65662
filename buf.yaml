version: v2
modules:
  - path: proto
lint:
  use:
    - STANDARD
  except:
    # The services are `Authorizer` and `Admin`.
    - SERVICE_SUFFIX
  ignore:
    # Wire-compatible subsets of other projects' messages.
    - proto/envoy
    - proto/google
breaking:
  use:
    - FILE
