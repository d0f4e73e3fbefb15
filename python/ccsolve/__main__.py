from ccsolve._command import main

raise SystemExit(main())
