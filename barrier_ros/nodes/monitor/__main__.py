from barrier_ros.nodes.monitor import main

raise SystemExit(main())
