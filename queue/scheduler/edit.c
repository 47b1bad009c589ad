#include "queue/scheduler/edit.h"

#include <assert.h>
#include <stdlib.h>

/* A round is lost to another node, or to a create, claim or cancel. */
enum {
    ROUNDS_MAX = 1000
};

static const struct store_answer unavailable = {.status = STORE_UNAVAILABLE, .position = -1};

static const void *edit_key(const void *entry, size_t *size)
{
    const struct edit *edit = entry;
    *size = edit->id.size;
    return edit->id.data;
}

struct hashtable *edits_new_table(struct runtime *runtime)
{
    return runtime_new_table(runtime, edit_key);
}

static void on_answer(void *context, const struct store_answer *answer);

/* When the store is out of reach, those that wait are told so too, and not one timeout at a time.
 */
static void finish(struct edit *edit, const struct store_answer *answer)
{
    struct scheduler *scheduler = edit->scheduler;
    struct store *store = scheduler->store;
    struct edit *next = edit->next;
    if (next != NULL && answer->status != STORE_UNAVAILABLE &&
        store->look_up(store, next->id, on_answer, next)) {
        next->last = edit->last;
        hashtable_replace(scheduler->edited_ids, next);
        edit->next = NULL;
    } else {
        hashtable_remove(scheduler->edited_ids, edit->id.data, edit->id.size);
    }
    for (; edit != NULL; edit = next, answer = &unavailable) {
        next = edit->next;
        edit->done(edit->context, answer);
        buffer_free(&edit->scratch);
        free(edit->edited);
        free(edit);
    }
}

static void on_settled(void *context, const struct store_answer *answer)
{
    struct edit *edit = context;
    struct store *store = edit->scheduler->store;
    if (answer->status != STORE_CONFLICT) {
        if (answer->job != NULL) {
            edit->edited->status = answer->job->status;
        }
        finish(edit, &(struct store_answer){answer->status, answer->changed,
                                            answer->changed ? edit->edited : NULL, -1});
    } else if (!store->look_up(store, edit->id, on_answer, edit)) {
        finish(edit, &unavailable);
    }
}

static bool write_back(struct edit *edit, const struct job *old, const struct job *job, bool erases)
{
    struct store *store = edit->scheduler->store;
    free(edit->edited);
    edit->edited = ++edit->rounds <= ROUNDS_MAX ? job_copy(job) : NULL;
    if (edit->edited == NULL) {
        return false;
    }
    if (erases) {
        struct store_cancel cancel = {
            .id = edit->id, .if_revision = job->status.revision, .brief = true, .forget = true};
        return store->cancel(store, &cancel, on_settled, edit);
    }
    if (old != NULL && old->status.state == JOB_RUNNING) {
        return store->settle(store, edit->edited, on_settled, edit);
    }
    return store->put(store, edit->edited, old != NULL ? PUT_UPDATE : PUT_KEEP, on_answer, edit);
}

/* Takes the answer to a get, or to a put, which brings the newer job if it came too late. */
static void on_answer(void *context, const struct store_answer *answer)
{
    struct edit *edit = context;
    if (answer->changed ||
        (answer->job == NULL && !(edit->creates && answer->status == STORE_NOT_FOUND))) {
        finish(edit, answer);
        return;
    }
    if (answer->job != NULL && !schedule_or_job_in_scope(answer->job, edit->scope)) {
        finish(edit, &(struct store_answer){.status = STORE_NOT_FOUND, .position = -1});
        return;
    }
    struct runtime *runtime = edit->scheduler->runtime;
    struct job job = answer->job != NULL ? *answer->job : (struct job){.id = edit->id};
    buffer_clear(&edit->scratch);
    enum edit_result result = edit->apply(edit, &job, runtime->wall_ms(runtime));
    if (result == EDIT_NEEDLESS || result == EDIT_REFUSED) {
        enum store_status status = result == EDIT_REFUSED ? STORE_CONFLICT : STORE_OK;
        finish(edit, &(struct store_answer){status, false, answer->job, -1});
    } else if (result == EDIT_FAILED ||
               !write_back(edit, answer->job, &job, result == EDIT_ERASED)) {
        finish(edit, &unavailable);
    }
}

bool edit_start(const struct edit *block, size_t size, struct slice id, const struct slice *text)
{
    assert(id.size > 0 && id.size <= JOB_ID_MAX);
    char *copy = malloc(size + (text != NULL ? text->size : 0));
    if (copy == NULL) {
        return false;
    }
    struct edit *edit = memcpy(copy, block, size);
    edit->id = (struct slice){memcpy(edit->id_room, id.data, id.size), id.size};
    if (text != NULL && text->size > 0) {
        struct slice *own = (struct slice *)(copy + ((const char *)text - (const char *)block));
        own->data = memcpy(copy + size, text->data, text->size);
    }
    struct store *store = edit->scheduler->store;
    struct hashtable *edited_ids = edit->scheduler->edited_ids;
    struct edit *first = hashtable_find(edited_ids, id.data, id.size);
    if (first != NULL) {
        first->last->next = edit;
        first->last = edit;
        return true;
    }
    edit->last = edit;
    if (!hashtable_add(edited_ids, edit) || !store->look_up(store, id, on_answer, edit)) {
        hashtable_remove(edited_ids, id.data, id.size);
        free(edit);
        return false;
    }
    return true;
}
