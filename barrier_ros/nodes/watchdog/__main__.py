from barrier_ros.nodes.watchdog import main

raise SystemExit(main())
