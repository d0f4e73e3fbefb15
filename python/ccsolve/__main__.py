from ccsolve.interfaces.command import main

raise SystemExit(main())
