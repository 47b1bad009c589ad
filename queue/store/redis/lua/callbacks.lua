-- The endings that owe a callback, and the step that turns one into its job.

-- Takes the ending to go on after, and the most jobs and bytes to give. Gives 1 if there are more and
-- else 0, and then each job's id, record and spec.
define('list_owed', 'no-writes', function(args)
    local after, limit, bytes = ending_name(args[2], tonumber(args[3])), tonumber(args[4]), tonumber(args[5])
    local reply = { 0 }
    for i, entry in ipairs(redis.call('ZRANGEBYLEX', INDEX, '(m' .. after, '(n', 'LIMIT', 0, limit + 1)) do
        if i > limit or bytes <= 0 then
            reply[1] = 1
            break
        end
        local name, id = entry:sub(2), entry:match('^m(%Z*)')
        local record, spec = unpack(redis.call('HMGET', META, 'owed ' .. name, 'owed spec ' .. name))
        if not record then
            record, spec = redis.call('HGET', JOBS, id), redis.call('HGET', SPECS, id)
        end
        reply[3 * i - 1], reply[3 * i], reply[3 * i + 1] = id, record, spec
        bytes = bytes - #record - #spec
    end
    return reply
end)

-- Takes the callback's id, record and spec, the ending, and whether a queue may be added. Gives the
-- status, whether the job is new, and the queue's version. The ended jobs that callbacks are owed for
-- cannot be freed without them, so a callback may exceed maxmemory by an eighth.
define('put_callback', 'allow-oom', function(args)
    local callback, revision = decode(args[2], args[3]), tonumber(args[6])
    local name = ending_name(args[5], revision)
    local is_new, version = not load(callback.id), queue_state(callback.queue).version
    if not first_from('m' .. name, 'm' .. name) then
        return { NOT_FOUND, 0 }
    elseif is_new and not version and args[7] ~= '1' then
        return { QUEUE_LIMIT, 0 }
    elseif is_new and redis_is_full(9 / 8) then
        return { FULL, 0 }
    end
    local ended = load(args[5])
    if ended and ended.revision == revision then
        ended.flags = ended.flags - bit.band(ended.flags, OWES_CALLBACK)
        save(ended)
    end
    redis.call('HDEL', META, 'owed ' .. name, 'owed spec ' .. name)
    remove_entry('m' .. name)
    if not is_new then
        return { OK, 0 }
    elseif not version then
        list_queue(callback.queue, 0)
    end
    redis.call('HSET', SPECS, callback.id, args[4])
    link(callback, 0)
    return { CREATED, 1, version or 0 }
end)
