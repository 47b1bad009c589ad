/* Setting, reading and deleting a schedule. */
#include "queue/calendar/plan.h"
#include "queue/scheduler/edit.h"

struct schedule_edit {
    struct edit edit;
    schedule_edit_fn *fill;
};

static enum edit_result apply(struct edit *edit, struct job *holder, int64_t now_ms)
{
    struct schedule found;
    const struct schedule *stored = schedule_from_job(holder, &found) ? &found : NULL;
    struct schedule wanted = {0};
    if (!((struct schedule_edit *)edit)->fill(edit->context, stored, &wanted)) {
        return EDIT_REFUSED;
    }
    wanted.name = schedule_name_in(holder->id);
    bool planned = stored == NULL && wanted.next_run_ms != 0 ? plan_import(&wanted, now_ms)
                                                             : plan_change(stored, &wanted, now_ms);
    return planned && schedule_to_job(&wanted, holder, &edit->scratch) ? EDIT_MADE : EDIT_FAILED;
}

bool scheduler_set_schedule(struct scheduler *scheduler, struct slice name, schedule_edit_fn *edit,
                            store_answer_fn *done, void *context)
{
    char room[JOB_ID_MAX];
    struct schedule_edit block = {{scheduler, apply, done, context, .creates = true}, edit};
    return edit_start(&block.edit, sizeof block, schedule_holder_id(name, room), NULL);
}

bool scheduler_get_schedule(struct scheduler *scheduler, struct slice name, store_answer_fn *done,
                            void *context)
{
    char room[JOB_ID_MAX];
    return scheduler->store->get(scheduler->store, schedule_holder_id(name, room), done, context);
}

bool scheduler_delete_schedule(struct scheduler *scheduler, struct slice name, struct slice scope,
                               store_answer_fn *done, void *context)
{
    char room[JOB_ID_MAX];
    return scheduler_erase(scheduler, schedule_holder_id(name, room), scope, done, context);
}
