-- The transitions. Each decides all before its first write, since an error would undo nothing.
-- A job's answer is: the status, whether it changed, the job's record and spec, and then details.

local KEEP, REPLACE, LATER, _, UPDATE = 0, 1, 2, 3, 4

local function unchanged(status, job, brief)
    return { status, 0, job.record, spec_of(job, brief) }
end

local function displaces(job, mode, old, scope)
    if mode == UPDATE then
        return old.revision == job.revision
    elseif not scope_covers(scope, old.queue) then
        return false
    elseif mode == REPLACE or mode == KEEP or has(old, PLACEHOLDER) then
        return mode == REPLACE
    elseif old.state ~= SCHEDULED then
        return true
    end
    return mode == LATER and job.run_at > old.run_at or mode ~= LATER and job.run_at < old.run_at and old.attempts == 0
end

local function counts_as_job(job)
    return job and (job.state <= RUNNING or job.state == FAILED)
end

local function count_jobs()
    return redis.call('ZLEXCOUNT', INDEX, '[a', '(d')
end

local function over_limit(job, old, max_jobs)
    if max_jobs == 0 then
        return false
    elseif has(job, PLACEHOLDER) then
        return not old and count('p') >= max_jobs
    end
    return counts_as_job(job) and not counts_as_job(old) and count_jobs() >= max_jobs
end

local function list_queue(name, version)
    log_change(name)
    redis.call('ZADD', INDEX, 0, 'q' .. name)
    redis.call('HSET', META, 'version ' .. name, version)
end

-- Its details are the queue's version, and the revision and queue of a running job that it displaced.
define('put', nil, function(args)
    local job, mode = decode(args[2], args[3]), tonumber(args[5])
    local max_jobs, max_schedules, may_list = tonumber(args[6]), tonumber(args[7]), args[8] == '1'
    local old = load(job.id)
    if not old and mode == UPDATE then
        return { NOT_FOUND, 0 }
    elseif old and not displaces(job, mode, old, args[9] or '') then
        return unchanged(mode == UPDATE and CONFLICT or OK, old)
    elseif over_limit(job, old, max_jobs) then
        return { JOB_LIMIT, 0 }
    elseif job.queue == SCHEDULE_QUEUE and not old and count(queue_prefix(SCHEDULED, job.queue)) >= max_schedules then
        return { SCHEDULE_LIMIT, 0 }
    end
    local version = job.state <= RUNNING and queue_state(job.queue).version
    if job.state <= RUNNING and not version then
        if not may_list then
            return { QUEUE_LIMIT, 0 }
        end
        list_queue(job.queue, 0)
    end
    if old then
        set_aside(old)
        unlink(old)
    end
    if job.ranked then
        flows.number(job)
    end
    redis.call('HSET', SPECS, job.id, args[4])
    link(job, old and old.revision)
    local ran = old and old.state == RUNNING
    if ran and not has(old, LEASED) then
        redis.call('ZADD', INDEX, 0, orphan_prefix(old) .. digits(old.deadline) .. ' ' .. old.queue .. ' ' .. digits(old.finished_at)
            .. ' ' .. flows.key_name(old))
    end
    return { old and OK or CREATED, 1, false, false, version or 0, ran and old.revision or 0, ran and old.queue or '' }
end)

-- The update of a schedule that a full Redis still takes: a pause or a resume that adds next to nothing.
define('pause_schedule', 'allow-oom', function(args)
    local job, old, never = decode(args[2], args[3]), load(args[2]), tonumber(args[5])
    if not old then
        return { NOT_FOUND, 0 }
    elseif old.revision ~= job.revision then
        return unchanged(CONFLICT, old)
    elseif (job.run_at == never) == (old.run_at == never) or job.size > old.size + args[6] then
        return { FULL, 0 }
    end
    unlink(old)
    redis.call('HSET', SPECS, job.id, args[4])
    link(job, old.revision)
    return { OK, 1, false, false, queue_state(job.queue).version or 0 }
end)

local function redis_is_full(share)
    local used, most = redis.call('INFO', 'memory'):match('used_memory:(%d+).*maxmemory:(%d+)')
    return most ~= '0' and tonumber(used) > tonumber(most) * share
end

local function remember(placeholder, spec, old, max_jobs)
    if old and old.deadline >= placeholder.deadline then
        return unchanged(OK, old)
    elseif over_limit(placeholder, old, max_jobs) then
        return { JOB_LIMIT, 0 }
    elseif not old and redis_is_full(1) then
        return { FULL, 0 }
    end
    placeholder.finished_at = old and old.finished_at or placeholder.finished_at
    redis.call('HSETNX', SPECS, placeholder.id, spec)
    link(placeholder, old and old.revision)
    return { OK, 1, placeholder.record, spec_of(placeholder) }
end

define('cancel', 'allow-oom', function(args)
    local job, revision, brief, forgets = load(args[2]), tonumber(args[3]), args[4] == '1', args[5] == '1'
    if args[6] and (not job or has(job, PLACEHOLDER)) then
        return remember(decode(args[2], args[6]), args[7], job, tonumber(args[8]))
    elseif not job then
        return { NOT_FOUND, 0 }
    elseif revision ~= 0 and revision ~= job.revision or forgets and job.state == RUNNING then
        return unchanged(CONFLICT, job, brief)
    elseif forgets then
        forget(job)
        return { OK, 1, false, false, job.state == SCHEDULED and 1 or 0 }
    elseif job.state > RUNNING or has(job, CANCEL_REQUESTED) then
        return unchanged(OK, job, brief)
    elseif job.state == RUNNING then
        job.flags = job.flags + CANCEL_REQUESTED
        save(job)
    else
        finish(job, CANCELLED)
    end
    return { OK, 1, job.record, spec_of(job, brief) }
end)

-- Gives the status, the record if a cancel had been requested, and whether the queue has room again.
local function settle(job, held)
    if not held or held.state ~= RUNNING or held.revision ~= job.revision then
        local orphan = orphans(orphan_prefix(job))[1]
        if orphan then
            remove_orphan(orphan)
        end
        return CONFLICT, false, orphan and note_room(job.queue) or 0
    end
    local cancelling = has(held, CANCEL_REQUESTED)
    job.size = held.size
    if job.state == RUNNING then
        job.flags = held.flags
    elseif cancelling and job.state ~= SUCCEEDED then
        job.run_at = held.run_at
        set_ended(job, CANCELLED)
    end
    local freed = unlink(held)
    link(job, held.revision)
    return OK, cancelling and job.record, freed
end

-- Takes ids and records. A job may come twice, and then only one of the two can be of its revision.
define('settle', 'allow-oom', function(args)
    local ids, settled, reply = {}, {}, {}
    for i = 1, (#args - 1) / 2 do
        ids[i] = args[2 * i]
    end
    for i, record in ipairs(records_of(ids)) do
        local id = ids[i]
        local status, cancelled, freed = settle(decode(id, args[2 * i + 1]), not settled[id] and id ~= '' and record and decode(id, record))
        settled[id] = settled[id] or status == OK
        reply[3 * i - 2], reply[3 * i - 1], reply[3 * i] = status, cancelled, freed
    end
    return reply
end)

-- With a version of 0, this is the first shard, which gives the new version unless it has moved on.
define('put_queue', 'allow-oom', function(args)
    local name, known, version = args[2], tonumber(args[4]), tonumber(args[5])
    local stored = queue_state(name).version
    if (stored or 0) > (version > 0 and version or known) then
        return { CONFLICT, stored, redis.call('HGET', META, 'settings ' .. name) }
    end
    version = version > 0 and version or math.max(known + 1, now())
    list_queue(name, version)
    redis.call('HSET', META, 'settings ' .. name, args[3])
    return { OK, version }
end)

define('delete_queue', 'allow-oom', function(args)
    local name = args[2]
    if count(queue_prefix(SCHEDULED, name)) + count(queue_prefix(RUNNING, name)) > 0 then
        return CONFLICT
    end
    if redis.call('ZREM', INDEX, 'q' .. name) > 0 then
        log_change(name)
    end
    set_due(name, nil)
    for _, field in ipairs({ 'version ', 'settings ', 'frontier ', 'capped ', 'turn ', 'pace ', 'ranked ', 'limits ', 'sweep ' }) do
        redis.call('HDEL', META, field .. name)
    end
    redis.call('ZREMRANGEBYLEX', INDEX, '[z' .. name .. ' ', '(z' .. name .. '!')
    return OK
end)

-- An empty key would count as missing while its slot moves, so each has an entry that stays.
-- A snapshot or a replica can bring layout 1 back after the start.
local function open_shard(layout)
    local found = redis.call('HGET', META, 'layout')
    if found == '1' then
        upgrade_shard()
        write_gathered()
    elseif not found then
        redis.call('HSET', META, 'layout', layout)
        redis.call('HSET', JOBS, '', '')
        redis.call('HSET', SPECS, '', '')
        redis.call('ZADD', INDEX, 0, '~')
        redis.call('ZADD', DEADLINES, '+inf', '')
    end
end

-- Keeps what ended after the cutoff, which a step of the clock does not move. Gives when it is next needed, or -1.
local function trim(prefix, retention, cutoff, most)
    local first = first_from(prefix, prefix)
    if not first then
        return -1
    end
    local surplus, latest = most and count(prefix) - most or 0, math.min(cutoff, now() - retention)
    if surplus <= 0 and time_in(first, prefix) > latest then
        return now() + time_in(first, prefix) - latest
    end
    local next_time
    for i, entry in ipairs(redis.call('ZRANGEBYLEX', INDEX, '[' .. prefix, '(' .. prefix .. '\255', 'LIMIT', 0, 200)) do
        local wait = time_in(entry, prefix) - latest
        if i > surplus and wait > 0 then
            next_time = now() + wait
            break
        end
        forget(load(entry:sub(#prefix + TIME_SIZE + 1)))
    end
    write_gathered()
    return next_time or first_from(prefix, prefix) and now() or -1
end

-- Expires and forgets jobs. Gives three times at which it is needed again, the jobs that have
-- expired and that have lapsed, the shard's size if that is asked for, its jobs that count against the limit,
-- and whether it owes a callback.
define('tend', 'allow-oom', function(args, keys)
    open_shard(args[2])
    local expired, lapsed, held = {}, {}, false
    for _, id in ipairs(redis.call('ZRANGEBYSCORE', DEADLINES, '-inf', now() - 1, 'LIMIT', 0, 200)) do
        local job = load(id)
        if job.state == RUNNING then
            redis.call('ZADD', DEADLINES, now() + 1000, id)
            lapsed[#lapsed + 1] = id
        elseif job.state == SCHEDULED then
            finish(job, EXPIRED)
            expired[#expired + 1] = id
        elseif job.deadline < tonumber(args[8]) then
            forget(job)
        else
            held = true
        end
    end
    write_gathered()
    for _, orphan in ipairs(orphans()) do
        if orphan.deadline < now() then
            remove_orphan(orphan)
        end
    end
    local size = args[9] == '1' and 0 or -1
    for _, key in ipairs(args[9] == '1' and keys or {}) do
        size = size + (memory_of(key, 5) or 0)
    end
    local first = redis.call('ZRANGE', DEADLINES, 0, 0, 'WITHSCORES')
    return { flows.forget_starts() and now() or first[1] ~= '' and not held and first[2] + 1 or -1, trim('x', tonumber(args[3]), tonumber(args[6]), tonumber(args[4])),
        trim('y', tonumber(args[5]), tonumber(args[7])), expired, lapsed, size, count_jobs(), first_from('m', 'm') and 1 or 0 }
end)

-- Redis refuses this one while it is full.
define('probe', nil, function()
    return 0
end)
