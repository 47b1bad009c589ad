#include "queue/job/scope.h"

bool scope_covers(struct slice scope, struct slice queue)
{
    bool covered = scope.size == 0;
    while (!covered && scope.size > 0 && queue.size > 0) {
        struct slice name = slice_take_until(&scope, ',');
        bool open_ended = name.size > 0 && name.data[name.size - 1] == '*';
        covered = open_ended ? queue.size >= name.size - 1 &&
                                   memcmp(queue.data, name.data, name.size - 1) == 0
                             : slice_equal(queue, name);
    }
    return covered;
}

/* Read as a plain name, "shop-*" is covered by just the entries that cover all it stands for. */
bool scope_includes(struct slice scope, struct slice other)
{
    bool included;
    do {
        included = scope_covers(scope, slice_take_until(&other, ','));
    } while (included && other.size > 0);
    return included;
}

bool scope_owns(struct slice scope, const struct job *job)
{
    return job->status.placeholder ? scope_includes(scope, scope_of_placeholder(job))
                                   : scope_covers(scope, job->queue);
}
