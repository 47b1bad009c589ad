/* What the commands do, by the file that has it. Each gives an exit status. */
#ifndef DAEMON_CLI_ACTIONS_H
#define DAEMON_CLI_ACTIONS_H

#include <stdlib.h>

#include "daemon/cli/remote.h"

typedef int action_fn(struct remote *remote);

action_fn jobs_add_action, jobs_get_action, jobs_move_action, jobs_list_action;
action_fn bulk_cancel_action, bulk_retry_action, bulk_delete_action;
action_fn dead_letters_action, status_action;
action_fn admin_queues_action, admin_schedules_action;
action_fn zset_action;
action_fn export_action, import_action;

void jobs_print_outcome(const struct remote *remote); /* Of a request that changed one job. */

int cli_refuse_usage(const struct remote *remote);

#endif
