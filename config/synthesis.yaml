# Parameters of the synthesis node, with their defaults. Launch arguments override them.
/**/barrier_synthesis:
  ros__parameters:
    # The problem file. It is read anew for each synthesis.
    problem: ""
    # The certificate that ~/extend starts from. By default the one in the output folder.
    certificate: ""
    # A bag, a table or a folder of them; or a list of such.
    runs: ""
    # The folder for certificate.onnx and report.html.
    output: ""
    # Synthesize once at start-up, or with `certificate` extend, without a call.
    autostart: false
