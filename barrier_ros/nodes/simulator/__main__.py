from barrier_ros.nodes.simulator import main

raise SystemExit(main())
