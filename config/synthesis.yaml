# Parameters of the synthesis node, with their defaults. Launch arguments override them.
/**/barrier_synthesis:
  ros__parameters:
    # The problem file. It is read again for each synthesis.
    problem: ""
    # The certificate that ~/extend starts from. By default the one in the output folder.
    certificate: ""
    # A bag, a table, a folder of them, or a list of these.
    runs: ""
    # The folder for certificate.onnx and report.html.
    output: ""
    # Synthesize once at start-up, or extend if `certificate` is set, without a service call.
    autostart: false
