<?php

['host' => $host, 'port' => $port] = parse_url(getenv('REDIS_URL'));
$keys = array_map(fn ($i) => "key:$i", range(0, 99));
$redis = new Redis();
$redis->connect($host, $port);

$scenes = [
    'keys' => function () use ($redis, $keys) {
        $redis->mset(array_combine($keys, array_map(fn ($key) => "value of $key", $keys)));
        $scanned = [];
        $cursor = null;
        do {
            array_push($scanned, ...($redis->scan($cursor) ?: []));
        } while ($cursor != 0);
        $values = $redis->mget($keys);
        return ['values' => $values, 'scanned' => $scanned, 'deleted' => $redis->del($keys)];
    },

    'transaction' => function () use ($redis, $keys) {
        return array_reduce($keys, fn ($multi, $key) => $multi->get($key), $redis->multi())->exec();
    },

    'script' => function () use ($redis, $keys) {
        $sha = $redis->script('load', "return redis.call('GET', KEYS[1])");
        $pipeline = $redis->pipeline();
        foreach ($keys as $key) {
            $pipeline->evalSha($sha, [$key], 1);
        }
        return $pipeline->exec();
    },

    'pop' => fn () => $redis->blPop($keys, 0),

    // This version leaves the loop of subscribe() only by throwing, when the connection ends.
    'subscribe' => function () use ($redis, $keys) {
        $messages = [];
        $hear = function ($redis, $channel, $message) use ($keys, &$messages) {
            if (array_push($messages, $message) == count($keys)) {
                $redis->close();
            }
        };
        try {
            $redis->subscribe(['news'], $hear);
        } catch (RedisException) {
        }
        return $messages;
    },

    // It checks a pooled connection with ECHO, and opens another if the answer is wrong.
    'pconnect' => function () use ($host, $port) {
        $connectionId = function () use ($host, $port) {
            $pooled = new Redis();
            $pooled->pconnect($host, $port);
            return $pooled->rawCommand('CLIENT', 'ID');
        };
        return [$connectionId(), $connectionId()];
    },

    'session' => function () use ($host, $port) {
        ini_set('session.save_handler', 'redis');
        ini_set('session.save_path', "tcp://$host:$port");
        session_id('visitor');
        session_start();
        $_SESSION['user'] = 'ada';
        session_write_close();
        $_SESSION = [];
        session_start();
        return $_SESSION;
    },
];

echo json_encode($scenes[$argv[1]]());
