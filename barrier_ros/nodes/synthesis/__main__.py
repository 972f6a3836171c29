from barrier_ros.nodes.synthesis import main

raise SystemExit(main())
