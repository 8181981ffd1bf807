const page = new Page();
new (byId("saved-state") ? SavedPlan : Daemon)(page).run();
