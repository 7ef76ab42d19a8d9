from PREEMACS.cli.main import main

raise SystemExit(main())
